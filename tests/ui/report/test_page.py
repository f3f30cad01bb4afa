"""The report of a sensor feed, in both browsers. What it shows is compared with the tables and rows."""

import re
import shutil
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from selenium.webdriver import Keys

import cpstream
from cpstream import read
from cpstream.ui.cli.mark import mark
from cpstream.ui.cli.mute import mute
from cpstream.ui.cli.report import report
from cpstream.ui.report.page import render
from tests.feeds import REPOSITORY, Site, sensor
from tests.ui.report.browsers import LEAST_CONTRAST, PHONE

HOSTILE = "</script><script>alert(1)</script><img src=x onerror=alert(1)>&from=1#$title"
BERLIN = ZoneInfo("Europe/Berlin")
START, STEP, DAY = (
    datetime(2025, 3, 24, tzinfo=UTC),
    timedelta(minutes=10),
    144,
)  # summer time starts on day 6
N_ROWS = 14 * DAY
FAULT = 13 * DAY + 12  # at 04:00 in Berlin
CHART = "#detail .gestures"


def ms(row):
    return (START + row * STEP).timestamp() * 1000


def local(time):
    return f"{time.astimezone(BERLIN):%Y-%m-%d %H:%M %Z}"


def link(series, first, last):
    ends = (f"{START + row * STEP:%Y-%m-%dT%H:%M}Z" for row in (first, last))
    return "#series={}&from={}&to={}".format(series, *ends)


def pump(name, breaks=(), seed=0, jump=-9.0, **columns):
    rows = sensor(name, N_ROWS, breaks, seed, jump).with_columns(time=pl.lit(START) + pl.row_index() * STEP)
    return rows.with_columns(pressure=pl.col("pressure") - 1e5 + 20).with_columns(**columns)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A first run over two weeks."""
    row, random = pl.row_index(), np.random.default_rng(0)
    is_on = np.cumsum(random.integers(40, 70, 40)).searchsorted(np.arange(N_ROWS), "right") % 2
    idle = pl.Series(
        np.where(is_on, random.normal(1500, 5, N_ROWS), random.normal(0.45, 0.02, N_ROWS)).round(3)
    )
    heading = pl.Series((random.normal(3, 6, N_ROWS) % 360).round(1)).scatter(500, 355.5)
    blank = pl.when(row < N_ROWS - 2 * DAY).then("flow")
    pumps = [
        pump("pump-1", [FAULT], seed=1),
        pump("pump-10", seed=2),
        pump("old-pump-1", seed=3),
        pump("pump-2", [600], seed=4, pressure=20 + (pl.col("pressure") - 20) * (1 + 5 * (row >= 1500))),
        pump("press", seed=5, flow=idle),
        pump("vane", seed=6, heading=heading),
        pump("blank", seed=7, flow=blank),
        pump("gone", seed=8)[: -3 * DAY],
    ]
    site, rows = Site(tmp_path_factory.mktemp("plant"), window=None), pl.concat(pumps, how="diagonal")
    site.add(rows, timezone="Europe/Berlin", angles=["heading"])
    report(str(site.out))
    html = (site.out / "_report.html").read_text("utf-8")
    breaks = read(site.out).breaks
    (fault,) = breaks.filter(series="pump-1", break_row=FAULT).rows(named=True)
    return SimpleNamespace(html=html, out=site.out, rows=rows, breaks=breaks, fault=fault)


def reading(page, plant, series, row, column=0):
    """What the pointer tells at a row."""
    page.open(plant.html, link(series, row - 5, row + 5))
    page.hover(f"#detail .panel:nth-child({column + 1} of .panel) .gestures", 0.5)
    return page.texts("#detail output")[column].split(" · ")


def cards(page, section="#open"):
    """Each one's title, sentence and times."""
    parts = "['h3', '.sentence', '.times'].map((part) => e.querySelector(part).textContent)"
    return page.each(f"{section} .card", parts)


def listed(page, section="#list"):
    return sorted((row.get("series"), row["what happened"]) for row in page.rows(section))


# What is wrong now


def test_readings_that_have_stopped_are_open_with_their_present_length(page, plant):
    page.open(plant.html)
    found = {title: rest for title, *rest in cards(page)}
    assert found["blank"][0] == "flow: no values for 2 d"
    assert found["gone"][0] == "no rows for 3 d, where 10 min is usual"
    last = plant.rows.filter(sensor="gone")["time"].max()
    assert found["gone"][1].startswith(f"since {local(last)} · for 3 d")
    page.click("#open h3 a", "gone")
    assert "no rows for 3 d" in page.text(".standing")
    assert page.scale()[1] == ms(N_ROWS - 1)


def test_a_first_run_has_a_card_for_each_alarm_that_has_not_recovered(page, plant):
    assert read(plant.out).overview().incidents.is_empty()
    page.open(plant.html)
    alarms = plant.breaks.filter(~pl.col("routine"))
    assert set(alarms["summary"]) < set(page.texts("#open .sentence"))
    (times,) = (times for _, sentence, times in cards(page) if sentence == plant.fault["summary"])
    assert times.startswith("since 2025-04-06 04:00 CEST · for 22 h")


@pytest.fixture(scope="module")
def works():
    """A row a minute. Forty fall together, six recover, one sticks long before them, and one stops."""
    stuck = pl.when(pl.row_index() < 900).then("flow").otherwise(50.5)
    each = [sensor(f"north/{n}", 1600, [1300], seed=n, jump=-12) for n in range(40)]
    each += [sensor(f"back-{n}", 1600, [950 + 50 * n, 1500 + 10 * n], seed=50 + n, jump=30) for n in range(6)]
    each += [sensor("stuck", 1600, seed=60).with_columns(flow=stuck), sensor("quiet", 850, seed=61)]
    return pl.concat(each).drop("pressure").with_columns(pl.col("time").dt.replace_time_zone("UTC"))


@pytest.fixture(scope="module")
def watched(works, tmp_path_factory):
    site, minute = (
        Site(tmp_path_factory.mktemp("works"), window=None, false_alarm_rate=1e-6),
        pl.col("time").rank("dense"),
    )
    for start, stop in pairwise([0, 800, 880, 1400, 1600]):
        site.add(works.filter(minute.is_between(start + 1, stop)))
    return site


@pytest.fixture(scope="module")
def backfilled(works, snapshot_of):
    return render(snapshot_of({"a.parquet": works}, series="sensor", false_alarm_rate=1e-6), "works")


def test_it_opens_on_the_table_of_incidents_by_severity(page, watched):
    table = pl.read_parquet(watched.out / "incidents/*.parquet").rows_by_key(
        "incident_id", named=True, unique=True
    )
    page.open(render(read(watched.out), "works"))
    page.rows("#closed")
    for status in ("open", "closed"):
        shown = [table[key] for key in page.texts(f"#{status} code")]
        assert (
            len(shown)
            == sum(row["status"] == status for row in table.values())
            == len(cards(page, f"#{status}"))
        )
        assert page.text(f"#{status} h2") == f"{len(shown)} {status} incidents"
        order = [row["severity" if status == "open" else "ends_at"] or 0 for row in shown]
        assert order == sorted(order, reverse=True)
        for row, (title, sentence, times) in zip(shown, cards(page, f"#{status}"), strict=True):
            assert row["status"] == status
            assert title == (row["series"][0] if row["n_series"] == 1 else f"{row['n_series']} series")
            assert row["summary"].endswith(sentence) or title == "quiet"
            assert f"{row['starts_at']:%Y-%m-%d %H:%M} UTC" in times
    assert "no rows for 30 min, where 1 min is usual" in watched.alerts()["summary"]
    assert ["quiet", "no rows for 12 h, where 1 min is usual"] in [card[:2] for card in cards(page)]


def test_history_has_the_incidents_that_a_schedule_would_have_had(page, watched, backfilled):
    for html in (backfilled, render(read(watched.out), "works")):
        page.open(html)
        found = {title: (sentence, times) for title, sentence, times in cards(page)}
        assert sorted(found) == ["40 series", "quiet", "stuck"]
        assert found["40 series"][0] == "40 series under north/ fell at 2025-01-01 21:40:00 UTC"
        assert found["stuck"][1].startswith("since 2025-01-01 15:00 UTC · for 12 h")
        page.rows("#closed")
        closed = [(title, times.split(" · ")[1]) for title, _, times in cards(page, "#closed")]
        assert closed[::5] == [("back-5", "lasted 5.8 h"), ("back-0", "lasted 9.2 h")]
    page.click("#open .members button", "and 35 more")
    page.click("#open .members a", "north/39")
    assert "flow: level fell" in page.text(".callout")


def test_marks_mutes_and_young_series_are_shown(page, watched, tmp_path):
    out = str(shutil.copytree(watched.out, tmp_path / "out"))
    ids = {row["series"][0]: row["incident_id"] for row in read(out).overview().incidents.rows(named=True)}
    mark(out, ids["stuck"], "fault", note=HOSTILE)
    mute(out, series=["north/*"], reason="new <b>pipes</b>")
    snapshot = read(out)
    page.open(render(snapshot, "works"), "#filter=stuck")
    assert ("marked fault" in page.texts("#open .pill"), page.text(".remark")) == (True, f"“{HOSTILE}”")
    assert page.text("#mutes") == "Muted: north/* until further notice (new <b>pipes</b>)"
    page.click("#learning button")
    assert sorted(page.texts("#learning a")) == sorted(snapshot.overview().learning) != []
    page.go("#series=north/7")
    assert page.texts("#detail .bar .pill") == ["muted", "still learning"]


def test_a_quiet_page_says_how_old_its_rows_are_and_what_was_not_read(page, tmp_path):
    site = Site(tmp_path)
    site.put(0, sensor(n_rows=100))
    (site.feed / "torn.parquet").write_text("PAR1 and no more")
    site.run()
    report(str(site.out))
    page.open((site.out / "_report.html").read_text("utf-8"))
    assert page.text("#open h2") == "No open incidents"
    assert re.fullmatch(
        r"in the rows up to 2025-01-01 01:39, [\d,]+ days before this page was written",
        page.text("#open .bar .note"),
    )
    assert re.match("Not in the tables: .*torn.parquet", page.text("#warnings"))


@pytest.mark.parametrize("folder", ["format-1", "format-2/tables"])
def test_an_old_folder_has_its_page(page, folder):
    snapshot = read(REPOSITORY / "tests/pipeline/store" / folder)
    page.open(render(snapshot, "old"), "#routine=1")
    assert {row["what happened"] for row in page.rows("#list")} >= set(snapshot.breaks["summary"]) != set()
    assert page.texts("#open .card")


def test_a_part_says_so_and_leaves_the_whole_report_alone(page, plant):
    page.open(plant.html)
    n_open = len(cards(page))
    report(str(plant.out), only=["pump-10"])
    assert (plant.out / "_report.html").read_text("utf-8") == plant.html
    page.open((plant.out / "_report-pump-10.html").read_text("utf-8"))
    assert page.text("#warnings").endswith(f"1 of 8 series. The others have {n_open} open incidents.")
    assert page.text("#open h2") == "No open incidents in this part"
    page.open(render(read(plant.out), "plant", ["gone"]))
    assert [sentence for _, sentence, _ in cards(page)] == ["no rows for 3 d, where 10 min is usual"]


def test_it_says_when_it_was_written_and_how_long_ago(page, plant):
    written = datetime.fromisoformat(stamp := re.search('datetime="(.*?)"', plant.html)[1])
    assert abs((plant.out / "_report.html").stat().st_mtime - written.timestamp()) < 60
    page.open(plant.html.replace(stamp, (written - timedelta(days=3)).isoformat()))
    assert (page.text("#written"), page.text("#age")) == (local(written), ", 3 days ago")


# Values


def test_the_table_has_every_break_as_the_tables_do_in_the_feeds_zone(page, plant):
    page.open(plant.html, "#routine=1")
    rows = [row for row in page.rows("#list") if row["confidence"]]
    assert sorted(
        (row["series"], row["time"], row["what happened"], row["confidence"]) for row in rows
    ) == sorted(
        (each["series"], local(each["break_at"]), each["summary"], f"{each['confidence']:.3f}")
        for each in plant.breaks.iter_rows(named=True)
    )
    (fault,) = (row for row in rows if (row["series"], row["time"]) == ("pump-1", "2025-04-06 04:00 CEST"))
    assert fault["step"] == f"−{-plant.fault['effect']:.1f} σ"
    assert float(fault["severity"]) == pytest.approx(plant.fault["severity"], rel=0.05)
    assert page.texts("#fleet label")[0] == f"{plant.breaks['routine'].sum()} routine breaks"


def test_links_and_ticks_follow_the_feeds_clock_through_summer_time(page, plant):
    page.open(plant.html, "#series=pump-1&from=2025-03-29T12:00&to=2025-03-30T15:00")
    assert page.scale() == [ms(5 * DAY + 66), ms(6 * DAY + 78)]
    ticks = page.each("#detail .plot", "[e.chart.axes[0]._splits, e.chart.axes[0]._values]")[-1]
    told = [f"{datetime.fromtimestamp(x / 1000, BERLIN):%H:%M}" for x in ticks[0]]
    assert [label[:5] for label in ticks[1]] == told
    assert {"12:00", "00:00"} < set(told)


def test_links_keep_microseconds_and_the_hour_that_comes_twice(page, snapshot_of):
    start = datetime(2025, 10, 26, 0, 59, 59, 995_000, UTC)  # Berlin's clocks go back at row 100
    rows = sensor("a", 300, [150]).with_columns(
        time=pl.lit(start) + pl.row_index() * timedelta(microseconds=50)
    )
    page.open(render(snapshot_of({"a.parquet": rows}, timezone="Europe/Berlin"), "fast"))
    page.click(".card")
    assert "2025-10-26 02:00:00.002500 CET" in page.text(".callout")
    assert np.subtract(page.scale(), start.timestamp() * 1000) == pytest.approx([4.5, 10.45], abs=0.002)


def test_idle_readings_keep_their_digits_beside_large_ones(page, plant):
    flow = plant.rows.filter(sensor="press")["flow"]
    assert reading(page, plant, "press", 20)[:2] == [local(START + 20 * STEP), str(flow[20])]
    low, high = page.scale(name="y")
    assert 0.2 < low < flow[20] < high < 0.7
    page.go("#series=press")
    assert page.each("#detail .plot", "e.chart.data.at(-1)")[0] == flow.to_list()


def test_the_band_is_the_engines_expectation(page, plant):
    result = cpstream.detect(
        plant.rows.filter(sensor="pump-2").to_pandas().set_index("time")[["flow", "pressure"]]
    )
    page.open(plant.html, "#series=pump-2")
    for column, (high, low, mean) in zip(
        result.expected, page.each("#detail .plot", "e.chart.data.slice(1, 4)"), strict=True
    ):
        np.testing.assert_allclose(mean, result.expected[column], atol=0.05)
        np.testing.assert_allclose(np.subtract(high, low), 4 * result.spread[column], rtol=0.01)
    mean, margin = map(float, reading(page, plant, "pump-2", 700)[2].removeprefix("expected ").split(" ± "))
    assert (mean, margin) == pytest.approx((41, 2), abs=0.2)


def test_an_angle_is_told_as_the_feed_has_it(page, plant):
    assert reading(page, plant, "vane", 500, column=2)[1] == "355.5"
    labels = page.each("#detail .plot", "e.chart.axes[1]._values")[2]
    assert all(0 <= float(label) < 360 for label in labels)
    assert np.ptp(page.scale("#detail .panel:nth-child(3 of .panel) .plot", "y")) < 90


def test_a_link_to_what_is_not_there_says_so(page, plant):
    page.open(plant.html, "#series=pump-1&from=2024-01-01&to=2024-02-01")
    assert page.text("#problems").endswith("pump-1 runs from 2025-03-24 01:00 to 2025-04-07 01:50 CEST.")
    assert page.scale() == [ms(0), ms(N_ROWS - 1)]
    page.go(link("pump-1", -500, 100))
    assert (page.text("#problems")[:9], page.scale()) == ("Only part", [ms(0), ms(100)])
    for asked, told in {
        "#series=pump-1&from=soon": "no time “soon”",
        "#series=pump-1&at=2025-03-25T10:00": "Nothing is marked at 2025-03-25 10:00 CET",
        "#series=pump-7": "no series named “pump-7”",
    }.items():
        page.go(asked)
        assert told in page.text("#problems")
    page.go(link("pump-1", 0, 100))
    assert page.texts("#problems") == []


def test_columns_that_are_not_drawn_are_named_and_a_part_draws_them(page, wide):
    page.open(render(wide, "wide"))
    drawn, note = page.texts("#detail .panel h3"), page.text("#undrawn")
    assert note.startswith("3 more columns are not drawn")
    assert sorted([*drawn, *re.findall(r"c\d+", note)]) == sorted(wide.segment_stats["variable"].unique())
    assert "c26" in drawn  # it has the alarm
    page.open(render(wide, "wide", ["all"]))
    assert (len(page.texts("#detail .panel h3")), page.texts("#undrawn")) == (27, [])


@pytest.fixture(scope="module")
def wide(snapshot_of):
    values = np.random.default_rng(0).normal(size=(27, 200))
    values[26, 100:] += 20
    return snapshot_of({"a.parquet": pl.DataFrame({f"c{n}": own for n, own in enumerate(values)})})


# Getting around


def test_zooming_in_closes_on_a_recent_break(page, plant):
    for asked, chart in (("#series=pump-1", "#detail"), ("", "#fleet")):
        page.open(plant.html, asked)
        for _ in range(5):
            page.click(f"{chart} [title='Zoom in']")
        first, last = page.scale(f"{chart} .plot")
        assert (last - first, (first + last) / 2) == pytest.approx(
            ((ms(N_ROWS - 1) - ms(0)) / 32, ms(FAULT)), abs=1
        )


def test_a_finger_drags_and_two_pinch_and_a_phone_hides_nothing(page, plant):
    page.open(plant.html, link("pump-2", 0, 1000), PHONE)
    page.drag(CHART, [0.2, 0.4, 0.6], pointer="touch")
    assert page.scale() == pytest.approx([ms(200), ms(600)], abs=ms(6) - ms(0))
    page.drag(CHART, [0.4, 0.3, 0.1], [0.6, 0.7, 0.9], pointer="touch")
    span = page.scale()
    assert span == pytest.approx([ms(350), ms(450)], abs=ms(8) - ms(0))
    page.drag(CHART, [(0.5, -20 * step) for step in range(5)], pointer="touch")  # a swipe up is the browser's
    assert (page.scale(), page.each(CHART, "getComputedStyle(e).touchAction")[0]) == (span, "pan-y")
    for asked in ("#series=pump-2", "#filter=pump"):
        page.go(asked)
        rights = page.each(":is(td, th, canvas, button, a)", "e.getBoundingClientRect().right")
        assert max(*rights, page.run("document.documentElement.scrollWidth")) <= PHONE[0]


def test_a_link_keeps_the_filter_the_order_the_ticks_the_break_and_the_span(page, plant):
    def state():
        ticked = page.each("[type=checkbox]", "e.checked")
        shown = page.texts("tbody tr"), page.texts("[aria-sort]"), page.texts(".callout")
        return page.each("#filter", "e.value"), ticked, *shown

    page.open(plant.html)
    page.filter("flow")
    page.click("[name=routine]")
    page.click("#list th button", "series")
    overview, asked = state(), page.link()
    page.open(plant.html, asked)
    assert state() == overview
    assert (overview[0], overview[1][0], overview[3]) == (["flow"], True, ["series"])

    page.rows("#list")
    page.click("#list td.summary a", plant.fault["summary"])
    page.drag(CHART, [0.5, 0.7, 0.9])
    detail, span, asked = state(), page.scale(), page.link()
    page.open(plant.html, asked)
    assert (state(), page.scale()) == (detail, pytest.approx(span, abs=1))
    assert plant.fault["summary"] in page.text(".callout")
    page.click("#back")
    assert state() == overview


def test_each_word_narrows_and_a_whole_name_matches_only_itself(page, plant):
    page.open(plant.html)
    page.filter("pump-2 pressure")
    wanted = plant.breaks.filter(~pl.col("routine"), series="pump-2", top_column="pressure")
    assert listed(page) == sorted(wanted["series", "summary"].rows()) != []
    assert page.text("#fleet .bar > .note") == "1 of 8 series with an alarm that matches"
    assert re.fullmatch(r"1 of \d open incidents", page.text("#open h2"))
    page.filter("PUMP-1")
    assert (page.texts(".lanes a"), page.texts("#offers a")) == (
        ["pump-1"],
        ["pump-1", "pump-10", "old-pump-1"],
    )


def test_another_name_typed_on_a_series_page_leads_there(page, plant):
    page.open(plant.html, "#series=pump-2")
    own = listed(page, "#own")
    page.filter("pump-1")
    assert listed(page, "#own") == own != []
    page.press(Keys.ENTER)
    assert (page.texts("#detail h2")[0], page.each("#filter", "e.value")) == ("pump-1", [""])


def test_the_keyboard_alone_goes_everywhere(page, plant):
    page.open(plant.html)
    page.tab_to(".lanes a[title=press]")
    page.press(Keys.ENTER)
    page.tab_to("#detail [name=routine]")
    page.press(Keys.SPACE)
    page.tab_to("#detail .chart")
    page.press("p")
    assert plant.breaks.filter(series="press")["summary"][-1] in page.text(".callout")
    first, last = page.scale()
    page.press(Keys.ARROW_LEFT)
    assert page.scale() == pytest.approx(np.array([first, last]) - 0.3 * (last - first), abs=1)
    page.press("0", Keys.TAB)
    assert (page.scale(), page.run("document.activeElement.textContent")) == ([ms(0), ms(N_ROWS - 1)], "time")


def test_all_text_has_a_contrast_of_4_5(page, plant):
    page.open(plant.html, "#routine=1&episode=1&filter=e")
    page.rows("#list")
    assert {"dropout", "silence", "routine", "level"} <= set(page.texts(".pill"))
    assert page.run(LEAST_CONTRAST) >= 4.5
    page.click("#open h3 a")
    assert page.run(LEAST_CONTRAST) >= 4.5


def test_names_stay_text(page, snapshot_of):
    rows = pl.concat([sensor(HOSTILE, 200, [100]), sensor("=1+1", 200)]).rename({"flow": HOSTILE})
    page.open(render(snapshot_of({"a.parquet": rows.drop("time")}, series="sensor"), HOSTILE))
    assert page.texts(".lanes a") == [HOSTILE, "=1+1"]
    page.filter(HOSTILE)
    page.click(".card")
    for place in ("h1", "#detail h2", ".callout", ".panel:has(.callout) h3"):
        assert HOSTILE in page.texts(place)[0]
    assert page.run("[document.images.length, document.scripts.length]") == [0, 3]


@pytest.fixture(scope="module")
def fleet(snapshot_of):
    number, row = pl.row_index() // 60, pl.row_index() % 60
    step = 20 * ((number % 20 == 7) & (row >= 20) | (number == 50) & (row >= 45))
    rows = sensor("a", 7200).select(time=row, sensor=number, flow=pl.col("flow") + step)
    return render(
        snapshot_of({"a.parquet": rows}, series="sensor", time="time", false_alarm_rate=1e-6), "fleet"
    )


def test_of_many_series_few_are_drawn_and_those_that_broke_together_are_found(page, fleet):
    page.open(fleet)
    assert len(page.texts(".lanes a")) == 15
    page.drag("#fleet .gestures", [20 / 59])
    together = ["7", "27", "47", "67", "87", "107"]
    assert sorted(page.texts("#list td.name"), key=int) == together
    page.click("#fleet [title='Show all']")
    assert len(page.texts("#list td.name")) == 7
    page.click("#peak", "Zoom to 6")
    assert sorted(page.texts("#list td.name"), key=int) == together
