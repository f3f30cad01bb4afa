import polars as pl
import pytest

from cpstream.pipeline.windows.changes import NOTICES, differences, notices
from cpstream.pipeline.windows.tables import COLUMNS


def tables(*breaks):
    """The tables of a series whose breaks have these rows and statuses."""
    records = [
        {
            "series": "a",
            "break_id": f"a@{row}",
            "break_row": row,
            "row_low": row - 2,
            "row_high": row + 2,
            "status": status,
        }
        for row, status in breaks
    ]
    segments = pl.DataFrame({"series": ["a"], "segment_id": ["a@0"]})
    schema = {name: NOTICES[name] for name in ("series", *COLUMNS["breaks"])}
    return {"breaks": pl.DataFrame(records, schema), "segments": segments, "segment_stats": segments}


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ([], [(500, "provisional")], [("appeared", "a@500", None)]),
        ([], [(500, "final")], [("appeared", "a@500", None), ("final", "a@500", None)]),
        ([(500, "provisional")], [(500, "provisional")], []),
        ([(500, "provisional")], [(500, "final")], [("final", "a@500", None)]),
        ([(500, "provisional")], [], [("withdrawn", "a@500", None)]),
        ([(500, "provisional")], [(507, "provisional")], [("moved", "a@507", "a@500")]),
        (
            [(500, "provisional")],
            [(497, "final")],
            [("moved", "a@497", "a@500"), ("final", "a@497", "a@500")],
        ),
        (
            [(500, "provisional")],
            [(900, "provisional")],
            [("withdrawn", "a@500", None), ("appeared", "a@900", None)],
        ),
        (
            [(500, "final")],
            [(490, "final"), (503, "final")],
            [("appeared", "a@490", None), ("moved", "a@503", "a@500"), ("final", "a@490", None)],
        ),
    ],
)
def test_each_thing_that_happens_to_a_break_is_told_once(old, new, told):
    assert notices(tables(*old), tables(*new))["event", "break_id", "replaces"].rows() == told


def test_changes_name_the_break_that_a_moved_one_replaces():
    changes = differences(tables((500, "provisional")), tables((503, "provisional")))
    assert changes["op", "id", "replaces"].rows() == [("delete", "a@500", None), ("upsert", "a@503", "a@500")]
