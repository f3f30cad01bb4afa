"""The report in headless Chromium."""

import polars as pl
import pytest

from cpstream.report.page import render
from tests.feeds import sensor

HOSTILE = "</script><script>alert(1)</script><a href='x'>%{y} $title</a>"
CHART = "#cards .js-plotly-plot"


@pytest.fixture
def show(browser, tmp_path):
    """Open a report. It must raise no error, open no dialog and load nothing."""
    context, trouble = browser.new_context(offline=True, timezone_id="America/New_York"), []

    def opened(snapshot, title="tables"):
        (path := tmp_path / "report.html").write_text(render(snapshot, title), encoding="utf-8")
        page = context.new_page()
        page.set_default_timeout(90_000)
        page.goto("about:blank")
        page.on("pageerror", trouble.append)
        page.on("dialog", lambda dialog: (trouble.append(dialog), dialog.dismiss()))
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on(
            "request", lambda asked: asked.url.startswith(("file", "data", "blob")) or trouble.append(asked)
        )
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield opened
    context.close()
    assert not trouble


def traces(page, name):
    return page.locator(CHART).first.evaluate(
        "(chart, name) => chart.data.filter((t) => t.name === name)", name
    )


def x_range(page):
    return page.locator(CHART).first.evaluate("(chart) => chart.layout.xaxis.range")


def test_a_sensor_feed_shows_its_breaks_and_can_be_explored(show, snapshot_of):
    rows = pl.concat([sensor("fan", 9000), sensor("pump", 9000, [2000, 8950], seed=1)])
    rows[9000 + 4321, "flow"] = 999
    page = show(snapshot_of({"a.parquet": rows}, series="sensor", window=1000))
    assert page.locator("#cards h3").all_inner_texts() == ["pump", "fan"]
    newest = page.locator("#newest tbody tr").all_inner_texts()
    assert [("2025-01-07 05:10" in row, "provisional" in row) for row in newest] == [
        (True, True),
        (False, False),
    ]
    assert "2025-01-02 09:20" in page.locator("#strongest tbody tr").first.inner_text()
    assert traces(page, "break")[0]["x"][0] == "2025-01-02 09:20:00.000"
    assert traces(page, "provisional break")[0]["line"]["dash"] != "solid"
    assert traces(page, "wild")[0]["text"] == ["2025-01-04 00:01<br>999"]

    whole, area = x_range(page), page.locator(f"{CHART} .nsewdrag").first.bounding_box()
    x, y = area["x"] + area["width"] / 2, area["y"] + area["height"] * 0.8
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 60, y, steps=4)
    page.mouse.up()
    page.wait_for_function(f"() => document.querySelector('{CHART}').data[0].x.length < 600")
    assert "2025-01-04" < x_range(page)[0] < x_range(page)[1] < "2025-01-05"
    page.mouse.move(x, area["y"] + area["height"] / 2, steps=3)
    assert "2025-01-04" in page.wait_for_selector(".hovertext").text_content()
    page.mouse.dblclick(x, y, delay=30)
    page.wait_for_function(f"() => document.querySelector('{CHART}').layout.xaxis.range[0] === '{whole[0]}'")

    page.locator("#newest tbody tr").first.click()
    assert x_range(page)[0] > "2025-01-07"
    page.fill("#filter", "FA")
    assert page.locator("#cards h3").all_inner_texts() == ["fan"]


def test_names_stay_text(show, snapshot_of):
    rows = pl.concat([sensor(HOSTILE, 200, [100]), sensor("=1+1", 200)]).rename({"flow": HOSTILE})
    page = show(snapshot_of({"a.parquet": rows.drop("time")}, series="sensor"), title=HOSTILE)
    assert page.locator("#cards h3").all_inner_texts() == [HOSTILE, "=1+1"]
    assert page.wait_for_selector(".annotation-text").text_content() == HOSTILE
    assert HOSTILE in page.inner_text("h1")
    assert (page.locator("a").count(), page.locator("body script").count()) == (0, 3)


def test_a_cohort_shows_whole_genomes(show, snapshot_of, bins):
    page = show(snapshot_of({"a.cnr": bins, "b.cnr": bins.with_columns(log2=-pl.col("log2"))}))
    assert "chr2:1" in page.locator("#strongest tbody tr").first.inner_text()
    levels = page.locator("#overview .chart").evaluate("(chart) => chart.data[0].z.map((row) => row[200])")
    assert levels == pytest.approx([1, -1], abs=0.05)
    page.locator("#cards select").first.scroll_into_view_if_needed()
    assert len(traces(page, "data")[0]["x"]) == len(bins)
    page.locator("#cards select").first.select_option("chr10")
    assert x_range(page) == [300_001, 600_002]


def test_many_series_are_drawn_only_as_they_are_reached(show, snapshot_of):
    rows = sensor("a", 5000).with_columns(sensor=pl.int_range(pl.len()) // 5, flow=None)
    page = show(snapshot_of({"a.parquet": rows}, series="sensor"))
    page.wait_for_selector(CHART)
    assert (page.inner_text("#count"), page.locator("#cards .card").count()) == ("20 of 1,000", 20)
    assert page.locator(CHART).count() < 8
    page.fill("#filter", "999")
    assert page.wait_for_selector(CHART).evaluate("(chart) => chart.data[0].x.length") == 5
