"""Settings belong to the output."""

import json
from datetime import timedelta

import polars as pl
import pytest

from cpstream import InputError
from cpstream.core.durations import parse_duration
from cpstream.pipeline.job.configuration import Configuration
from tests.feeds import Site, assert_same, fleet, slices

ROWS = fleet(1200)


@pytest.fixture
def site(site):
    site.put_all(slices(ROWS, 2))
    site.run()
    return site


def test_what_a_run_leaves_unsaid_stays_as_stored(site):
    more = fleet(1500)[len(ROWS) :]
    expected = site.at_once(ROWS, more)
    site.put(2, more)
    site.settings = {}
    site.run()
    assert_same(site.tables(), expected)


def test_to_spell_out_a_default_or_a_guess_is_no_contradiction(site):
    assert site.run(model="auto", false_alarm_rate=0.01, values=["flow", "pressure"]).n_changes == 0


@pytest.mark.parametrize(
    "other", [{"model": "mean"}, {"window": 500}, {"each": True}, {"duplicates": "last"}, {"max_gap": "1h"}]
)
def test_other_settings_change_nothing_without_a_rebuild(site, other):
    before = site.files()
    with pytest.raises(InputError, match=f"{next(iter(other)).replace('_', '-')} was .* --rebuild"):
        site.run(**other)
    assert site.files() == before
    site.run(rebuild=True, **other)
    assert_same(site.tables(), site.at_once(ROWS, **other))
    assert site.run(**other).n_changes == 0


@pytest.mark.parametrize(
    "other", [{"series": [], "exclude": ["sensor"]}, {"timezone": "Asia/Tokyo"}, {"time": "none"}]
)
def test_a_rebuild_can_change_the_columns_of_the_tables(tmp_path, small_limits, other):
    site = Site(tmp_path)
    site.put_all(slices(ROWS, 2))
    site.run()
    old = set(site.tables()["segments"]["segment_id"])
    site.run(rebuild=True, **other)
    assert_same(site.tables(), site.at_once(*slices(ROWS, 2), **other))
    deleted = set(site.changes().filter(entity="segment", op="delete")["id"])
    assert deleted == old - set(site.tables()["segments"]["segment_id"])


def test_a_rebuild_of_detection_needs_no_input(site):
    for path in site.feed.iterdir():
        path.unlink()
    site.run(rebuild=True, model="mean")
    assert_same(site.tables(), site.at_once(ROWS, model="mean"))


def test_a_renamed_partition_is_not_gone(site):
    (site.feed / "part-0.parquet").rename(site.feed / "archived.parquet")
    site.run()
    site.run(rebuild=True, values=["flow"])
    assert_same(site.tables(), site.at_once(ROWS, values=["flow"]))


@pytest.mark.parametrize("loss", ["deleted", "rolled", "rolled and read", "damaged"])
def test_a_rebuild_that_needs_rows_that_are_gone_is_refused(site, loss):
    path = site.put(0, slices(ROWS, 2)[0][300:])
    if loss == "deleted":
        path.unlink()
    elif loss == "damaged":
        path.write_bytes(b"PAR1")
    elif loss == "rolled and read":
        site.run()
    before = site.tables()
    with pytest.raises(InputError, match=r"part-0\.parquet"):
        site.run(rebuild=True, values=["flow"])
    assert_same(site.tables(), before)


def test_an_override_recomputes_only_its_series(site, searched, tmp_path):
    config = tmp_path / "feed.toml"
    config.write_text('[overrides."pump-?"]\nmodel = "mean"\n[overrides.pump-2]\nmin-change = 1000\n')
    site.run(rebuild=True, config=str(config))
    assert set(site.changes().filter(generation=2)["series"]) == {"pump-1", "pump-2"}
    assert site.break_rows("pump-1")
    assert not site.break_rows("pump-2")
    two_series = sum(searched)
    searched.clear()
    site.run(rebuild=True)
    assert sum(searched) == pytest.approx(1.5 * two_series, rel=0.02)  # a calm tail is not searched
    config.write_text("")
    with pytest.raises(InputError, match="overrides was"):
        site.run(config=str(config))


def test_a_state_from_a_newer_version_is_refused_untouched(site):
    manifest = site.out / "_state/manifest.json"
    manifest.write_text(json.dumps({"format": 4, "anything": "else"}))
    before = site.files()
    with pytest.raises(InputError, match="newer cpstream"):
        site.run(rebuild=True)
    assert site.files() == before


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "laso"}, "Did you mean 'lasso'"),
        ({"model": "lasso"}, "--target"),
        ({"max_gap": "5"}, "give a unit"),
        ({"time": "none", "retain": "1d"}, "needs times"),
        ({"min_change": [1, 2, 3]}, "one for each of flow, pressure"),
        ({"n_breaks": 5000}, "the series 'fan'"),
        ({"windw": 500}, "Did you mean 'window'"),
        ({"overrides": {"fan": {"time": "t"}}}, "for the series 'fan'"),
    ],
)
def test_settings_that_cannot_work_are_not_stored(tmp_path, settings, message):
    site = Site(tmp_path)
    site.put(0, ROWS.filter(pl.col("sensor") == "fan"))
    with pytest.raises(InputError, match=message):
        site.run(**settings)
    assert not site.files()


def test_durations():
    assert parse_duration("1h30m", "--flag") == parse_duration("90 min", "--flag") == timedelta(minutes=90)
    assert parse_duration("2.5", "--flag") == 2.5
    for text in ("", "0s", "-1", "1y", "nan", "1h and more", "9" * 30 + "d"):
        with pytest.raises(InputError, match="--flag"):
            parse_duration(text, "--flag")


def test_flags_come_before_the_file_and_its_faults_name_it(tmp_path):
    path = tmp_path / "feed.toml"
    path.write_text('window = 900\nfalse-alarm-rate = 0.001\nperiod = "none"')
    settings = Configuration.from_flags({"config": str(path), "window": 500}).for_series("a", "auto")
    assert (settings.windows.window, settings.detection.false_alarm_rate, settings.detection.period) == (
        500,
        0.001,
        None,
    )
    path.write_text("window = 5")
    with pytest.raises(InputError, match=r"feed\.toml: --window is 5"):
        Configuration.from_flags({"config": str(path)})
