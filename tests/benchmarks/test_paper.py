"""The paper's experiments run, on series that are as the paper describes them."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.paper import designs, summary
from benchmarks.paper.__main__ import main
from benchmarks.paper.fitting import REGRESSION, GridPoint, sharing
from cpstream import detect
from cpstream.models import Lasso


def test_the_response_of_dgp_2_has_one_variance_throughout(monkeypatch):
    monkeypatch.setattr(designs, "COLUMNS", 5)
    y = np.array([designs.dgp2(designs.generator(seed), se=0.2)[1] for seed in range(300)])
    variances = [part.var() for part in np.split(y, designs.BREAKS, axis=1)]
    assert variances == pytest.approx([variances[0]] * 4, rel=0.03)


def test_shared_fits_give_the_breaks_of_fresh_ones():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 8))
    y = X[:, 0] * (1 + (np.arange(200) > 80)) + rng.normal(size=200)
    shared = sharing(Lasso, lambdas=[4, 1])

    def gain(model, method):
        return detect(X, y, model=model, method=method, n_breaks=1, **REGRESSION).break_table.gain[0]

    for method in "recv", "in-cv", "in-ho":
        assert gain(shared, method) == gain(Lasso([4, 1]), method)
    assert gain(GridPoint(shared, 0), "in") == pytest.approx(gain(Lasso([4]), "in"))


def test_the_hausdorff_distance_counts_missed_and_false_breaks():
    assert summary.hausdorff([100], [98, 400]) == summary.hausdorff([98, 400], [100]) == 300


def test_the_command_saves_records_tables_and_a_plot(tmp_path, capsys):
    rng = np.random.default_rng(1)
    phase = np.arange(240) // 80
    heading = np.cumsum(rng.normal(0, 0.05, 240) + 0.5 * (phase - 1))
    (tmp_path / "bee").mkdir()
    track = {"x": np.cos(heading).cumsum(), "y": np.sin(heading).cumsum(), "heading": heading, "phase": phase}
    pd.DataFrame(track).to_csv(tmp_path / "bee/bee_2_original.csv")
    main(["bees", "--data", str(tmp_path), "--out", str(tmp_path / "out")])
    assert "| 2, with its heading | 2 | 2 |" in capsys.readouterr().out
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"bees.csv", "paper-bees.png"}


def test_missing_real_data_is_named(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["acgh", "--data", str(tmp_path)])
    assert "acgh.csv" in capsys.readouterr().err
