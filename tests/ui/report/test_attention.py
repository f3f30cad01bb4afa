from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from cpstream import read
from cpstream.pipeline.store import limits
from cpstream.ui.report.attention import attention
from tests.feeds import Site, sensor

ROW = pl.row_index()


def blank(which):
    return pl.when(~which).then("flow")


def later(minutes):
    return pl.col("time") + pl.duration(minutes=minutes)


@pytest.fixture
def open_in(snapshot_of):
    def sentences(*sensors, **flags):
        rows = pl.concat(sensors, how="diagonal")
        snapshot = snapshot_of({"a.parquet": rows}, series="sensor", false_alarm_rate=1e-6, **flags)
        return {" ".join(card.series): card.sentences for card in attention(snapshot).cards if card.is_open}

    return sentences


def test_a_column_that_has_been_blank_for_many_windows_is_still_open(open_in, monkeypatch):
    monkeypatch.setattr(limits, "BATCH_CELLS", 2000)
    rows = sensor("a", 3181).with_columns(blank(ROW > 300))
    assert open_in(rows, window=400) == {"a": ["flow: no values for 2 d"]}


def test_most_of_a_fleet_can_be_silent_and_those_that_stopped_together_are_one(open_in):
    found = open_in(sensor("on", 400), *(sensor(f"off/{n}", 300 + n) for n in range(3)), sensor("early", 100))
    assert found == {
        "early": ["no rows for 5 h, where 1 min is usual"],
        "off/0 off/1 off/2": ["3 series under off/ fell silent at 2025-01-01 04:59:00"],
    }


def test_alarms_far_apart_are_two_incidents(open_in):
    assert set(open_in(sensor("a", 900, [100]), sensor("b", 900, [600]))) == {"a", "b"}


def test_a_fault_is_over_once_its_column_is_back_whatever_the_break_there_is_called(open_in):
    fault = ROW.is_between(300, 599)
    later_step = pl.col("pressure") + 80 * (ROW >= 600)
    found = open_in(
        sensor("level", 900, [300, 600], jump=10).with_columns(pressure=later_step),
        sensor("lasts", 900, [200], jump=10).with_columns(pressure=later_step - 80 * (ROW >= 700)),
        sensor("stuck", 900).with_columns(flow=pl.when(fault).then(50.0).otherwise("flow")),
    )
    open_now = [sentence.split(" from")[0] for sentences in found.values() for sentence in sentences]
    assert "stuck" not in " ".join(found)
    assert open_now.count("flow: level rose") == 1 == len(found["lasts"])


def test_a_series_with_no_value_at_all_is_open(open_in):
    empty = sensor("empty", 50).select("time", "sensor")
    assert open_in(sensor("a", 50), empty) == {"empty": ["none of its rows has a value"]}


def test_habits_wrong_clocks_and_earlier_batches_are_no_outages(open_in):
    assert not open_in(
        sensor("steady", 600),
        sensor("sparse", 600).with_columns(blank(ROW % 50 != 0)),
        sensor("shop", 600).filter(ROW % 100 < 60),
        sensor("just back", 600).filter(~ROW.is_between(500, 598)),
        sensor("one wild time", 601).with_columns(later(99_999 * (ROW == 600))),
        sensor("next century", 600).with_columns(later(60_000_000)),
        sensor("last year", 600).with_columns(later(-500_000)),
    )


def test_a_feed_that_is_gone_comes_first_and_lasts_by_the_clock(tmp_path):
    rows = pl.concat([sensor("a", 300, [150], jump=50), sensor("b", 300)])
    site, end = Site(tmp_path), datetime.now(UTC) - timedelta(days=7)
    site.add(rows.with_columns(time=pl.lit(end) + (pl.col("time") - pl.col("time").max())))
    site.feed.rename(site.root / "moved")
    with pytest.raises(ValueError, match="feed"):
        site.run()
    feed, fault = attention(read(site.out)).cards
    assert (feed.series, feed.lasted, fault.series) == ([], "7 d", ["a"])
    assert feed.sentences[0].startswith("the feed cannot be read")
