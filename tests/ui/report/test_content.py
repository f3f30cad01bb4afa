import numpy as np
import polars as pl
import pytest

from cpstream import read
from cpstream.pipeline.store import limits
from cpstream.ui.pictures.scene import RESIDUAL
from cpstream.ui.pictures.traces import AROUND
from cpstream.ui.report import content, scenes
from cpstream.ui.report.content import PAGE
from cpstream.ui.report.events import ranked_events
from cpstream.ui.report.scenes import NEAR, Limits
from tests.engine.genome.tracks import chromosome, tumour
from tests.feeds import REPOSITORY, Site, sensor


def scenes_of(snapshot, limits):
    return content.scenes_of(snapshot, ranked_events(snapshot), limits)


def test_a_long_series_keeps_to_its_budget_with_every_spike_and_the_rows_near_its_break(
    snapshot_of, monkeypatch
):
    monkeypatch.setattr(limits, "BATCH_CELLS", 10_000)
    rows = sensor("a", 30_000, [12_000])
    rows[777, "flow"], rows[29_001, "pressure"] = 500, -3e38
    times = rows["time"].dt.epoch("ms").to_numpy()
    (scene,) = scenes_of(snapshot_of({"a.parquet": rows}), Limits(9, 9, 9, 600, 600, 6000)).scenes
    flow, pressure = scene.traces
    assert len(flow.y) + len(pressure.y) < 800 + 6000
    assert (pressure.y.min(), flow.x[flow.y.argmax()]) == (-3e38, times[777])
    assert np.isin(times[12_000 - NEAR : 12_000 + NEAR], flow.x).all()
    alarm, *episodes = scene.events
    assert (alarm.at, alarm.low, alarm.high) == (times[12_000],) * 3
    assert alarm.facts["view"] == [times[12_000 - NEAR], times[12_000 + NEAR - 1]]
    assert [event.kind for event in episodes] == ["spike", "spike"]
    assert flow.band[0, [0, -1]] == pytest.approx([50, 56], abs=0.15)


def test_of_too_many_series_those_with_the_newest_and_strongest_alarms_stay(snapshot_of):
    sensors = [sensor("quiet", 300), sensor("faint", 300, [100], jump=3), sensor("new", 300, [270], jump=3)]
    rows = pl.concat([*sensors, sensor("strong", 300, [150], jump=20)])
    feed = scenes_of(snapshot_of({"a.parquet": rows}, series="sensor"), Limits(2, 9, 9, 999, 999))
    assert [scene.name for scene in feed.scenes] == ["strong", "new"]
    assert (feed.n_scenes, feed.n_events) == (4, 3)


def test_cycles_counters_and_relations_are_shown_as_they_were_read(snapshot_of):
    row, random = np.arange(3000), np.random.default_rng(0)
    cycle, demand = 50 + 8 * np.sin(2 * np.pi * row / 60), random.normal(size=3000).cumsum()
    rows = sensor(n_rows=3000).select(
        "time",
        heat=cycle + random.normal(size=3000),
        meter=random.poisson(np.where(row < 1000, 100, 150)).cumsum().astype(float),
        flow=demand + random.normal(0, 0.05, 3000),
        pressure=2 * demand + random.normal(0, 0.05, 3000) + 1.0 * (row >= 2000),
    )
    (scene,) = scenes_of(snapshot_of({"a.parquet": rows}), PAGE).scenes
    traces = {trace.column: trace for trace in scene.traces}
    assert abs(traces["heat"].band[0] - cycle).max() < 1
    assert traces["meter"].label == "meter, rise per row"
    assert traces["meter"].band[0, [0, -1]] == pytest.approx([100, 150], abs=2)
    (relation,) = (event for event in scene.events if event.kind == "relation")
    residual = traces[relation.column].y
    step = {"pressure": 1.0, "flow": -0.5}[relation.column.removesuffix(RESIDUAL)]
    assert residual[2000:].mean() - residual[:2000].mean() == pytest.approx(step, abs=0.1)


def test_past_the_budget_alarms_keep_their_band_and_the_rest_has_the_tables_levels(snapshot_of, monkeypatch):
    monkeypatch.setattr(scenes, "EXPECTED_CELLS", 0)
    snapshot = snapshot_of(
        {"a.parquet": pl.concat([sensor("a", 6000, [5000]), sensor("b", 500)])}, series="sensor"
    )
    changed, steady = (scene.traces[0] for scene in scenes_of(snapshot, PAGE).scenes)
    assert np.flatnonzero(np.isfinite(changed.band[0]))[[0, -1]].tolist() == [5000 - AROUND, 5999]
    level = snapshot.segment_stats.filter(series="b", variable="flow")["level"].item()
    assert (steady.has_band, steady.levels.tolist()) == (False, [[steady.x[0], steady.x[-1], level]])


def test_levels_outlive_the_rows_that_retention_dropped(tmp_path):
    site, rows = Site(tmp_path), sensor(n_rows=9000, breaks=[500])
    for part in rows.iter_slices(3000):
        site.add(part, retain="1d")
    flow = scenes_of(read(site.out), PAGE).scenes[0].traces[0]
    assert flow.x[0] > rows["time"].dt.epoch("ms")[500]
    assert flow.levels[:, 2] == pytest.approx([50, 56], abs=0.2)
    assert flow.levels[-1, 1] == flow.x[0]


def test_calls_name_their_genes_and_whole_chromosomes(snapshot_of):
    bins = pl.concat([tumour(), chromosome("chr7", level=0.58, seed=3)])
    feed = scenes_of(snapshot_of({"a.cnr": bins}), PAGE)
    calls = [event.summary for event in feed.scenes[0].events if event.group == "call"]
    assert calls[:3] == [
        "deletion of 100 kb of chr2, with LRP1B",
        "amplification of 300 kb of chr2, with MYCN",
        "loss of 400 kb of chr1, with CDKN2C",
    ]
    assert sorted(calls[3:]) == ["gain of 500 kb of chr1, with MDM4, PIK3C2B", "gain of all of chr7"]
    assert (500_000, 1_000_000, "PIK3C2B") in feed.axis.genes


def test_calls_rank_by_their_distance_from_normal_in_copies_or_in_alleles(snapshot_of):
    changed = [
        chromosome("chr1", level=0.3),
        chromosome("chr2", events=[(100, 103, -20, "A")], seed=1),
        chromosome("chr3", events=[(100, 110, 4, "B")], seed=2),
        chromosome("chr4", seed=3),
    ]
    noise = np.random.default_rng(0).normal(0, 0.02, 1200)
    bins = pl.concat(changed).with_columns(
        baf=0.5 + 0.4 * (pl.col("chromosome") == "chr4") + pl.Series(noise)
    )
    (scene,) = scenes_of(snapshot_of({"a.cnr": bins}), PAGE).scenes
    calls = [(event.kind, event.facts["genes"]) for event in scene.events if event.group == "call"]
    assert calls == [("amplification", "B"), ("deletion", "A"), ("loh", ""), ("gain", "")]


def test_a_genome_of_format_1_has_a_page():
    snapshot = read(REPOSITORY / "tests/engine/genome/format-1")
    packed = content.packed(scenes_of(snapshot, PAGE))["scenes"]
    assert all(trace["y"] for scene in packed for trace in scene["traces"])
    told = {event["summary"] for scene in packed for event in scene["events"]}
    assert told >= set(snapshot.breaks["summary"]) != set()
