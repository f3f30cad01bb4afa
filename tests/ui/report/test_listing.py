import polars as pl

from cpstream.ui.report.listing import as_lines
from tests.feeds import sensor


def test_a_change_of_noise_is_given_no_step_of_level(snapshot_of):
    rows = sensor("a", 900, [300]).select("time", "flow", "pressure")
    louder = 1e5 + (pl.col("pressure") - 1e5) * (1 + 9 * (pl.row_index() >= 600))
    *_, head, level, noise = as_lines(snapshot_of({"a.parquet": rows.with_columns(pressure=louder)}))
    effect = slice(head.index("effect"), head.index("confidence"))
    assert 5 < float(level[effect]) < 7
    assert ("noise rose" in noise, noise[effect].strip()) == (True, "")
