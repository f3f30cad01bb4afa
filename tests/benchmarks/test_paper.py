"""The paper's experiments run, on series that are as the paper describes them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestClassifier

from benchmarks.paper import __main__ as command
from benchmarks.paper import designs, summary
from benchmarks.paper.__main__ import main
from benchmarks.paper.fitting import REGRESSION, Series
from benchmarks.paper.segment_forest import SegmentForest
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
    series = Series((X, y), Lasso([8, 4, 1]), **REGRESSION)
    trials = [{"method": method, "n_breaks": 2} for method in ("recv", "in-cv", "in-ho", "cf-ho", "cf-cv")]
    trials += [{}, {"penalty": 0}, {"method": "in-cv", "penalty": "holdout"}, {"split": "blockwise"}]
    for settings in trials:
        fresh = detect(X, y, model=Lasso([8, 4, 1]), **REGRESSION | settings)
        assert series.breaks(**settings).tolist() == fresh.breaks.tolist(), settings
    fresh = detect(X, y, model=Lasso([8]), method="in", n_breaks=2, **REGRESSION)
    assert series.breaks(0, method="in", n_breaks=2).tolist() == fresh.breaks.tolist()


def test_the_forest_per_segment_scores_rows_as_scikit_learn_does():
    rows = np.arange(600)
    is_inside, is_seen = (rows >= 200) & (rows < 350), rows % 5 != 0
    X = np.random.default_rng(0).normal(size=(600, 9)) + is_inside[:, None]
    scorer = Series([X], SegmentForest(), split="interleaved").problem().loss.fits.scorer
    ours = scorer.score_rows(rows[is_inside & is_seen], rows[is_inside & ~is_seen])[:, -1]
    forest = RandomForestClassifier(min_samples_split=6, random_state=0).fit(X[is_seen], is_inside[is_seen])
    ratios = 4 * forest.predict_proba(X[is_inside & ~is_seen])[:, 1]
    assert ours.mean() == pytest.approx(-np.log(0.05 + 0.95 * ratios).mean(), abs=0.08)


def test_methods_are_compared_on_the_same_series():
    distances = {"recv": [0, 100, 200], "in-cv": [4, 105, 206]}
    records = pd.DataFrame(
        {"design": "A", "method": method, "replication": seed, "distance": distance}
        for method, own in distances.items()
        for seed, distance in enumerate(own)
    )
    assert "| in-cv − recv | 5.0 ± 0.6 |" in summary.distances(records)


def test_a_resumed_run_adds_only_the_missing_replications(tmp_path, monkeypatch):
    asked = []
    experiment = command.Experiment(lambda seed: asked.append(seed) or [{"value": seed}], lambda *_: "")
    monkeypatch.setitem(command.EXPERIMENTS, "dgp", experiment)
    for count in "2", "3":
        main(["dgp", "--replications", count, "--resume", "--out", str(tmp_path)])
    assert asked == pd.read_csv(tmp_path / "dgp.csv").value.tolist() == [0, 1, 2]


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
