"""The report in headless Chromium."""

from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from cpstream import read
from cpstream.ui.report.page import render
from tests.engine.genome.tracks import chromosome, tumour
from tests.feeds import Site, sensor

HOSTILE = "</script><script>alert(1)</script><img src=x onerror=alert(1)>&from=1#$title"
PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
MINUTE = 60_000
expect.set_options(timeout=60_000)


@pytest.fixture
def show(browser, tmp_path):
    """Open a report. It must raise no error, open no dialog and load nothing."""
    contexts, trouble = [], []

    def opened(html, link="", **device):
        (path := tmp_path / "report.html").write_text(html, encoding="utf-8")
        contexts.append(browser.new_context(offline=True, timezone_id="America/New_York", **device))
        page = contexts[-1].new_page()
        page.set_default_timeout(90_000)
        page.on("pageerror", trouble.append)
        page.on("dialog", lambda dialog: (trouble.append(dialog), dialog.dismiss()))
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("request", lambda asked: asked.url.startswith(("file", "data")) or trouble.append(asked))
        page.goto(path.as_uri() + link)
        page.wait_for_selector("body[data-ready]")
        return page

    yield opened
    for context in contexts:
        context.close()
    assert not trouble


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A pump with a habit, a fan whose last column gets noisy, and a boiler with an open alert."""
    site, late = Site(tmp_path_factory.mktemp("plant"), window=None), pl.row_index() >= 1500
    switches = np.cumsum(np.random.default_rng(0).integers(60, 140, 24))
    others = {f"a{n}": np.random.default_rng(n).normal(size=2400) for n in range(10, 16)}
    fan = sensor("fan", 2400, seed=2).with_columns(pressure=1e5 + (pl.col("pressure") - 1e5) * (1 + 4 * late))
    fan = fan.select("time", "sensor", **others, flow="flow", pressure="pressure")
    rows = pl.concat(
        [fan, sensor("pump", 2400, switches, jump=30), sensor("boiler", 2400, [2360])], how="diagonal"
    )
    rows = rows.sort("time")
    site.add(rows[: 3 * 2340])
    site.add(rows[3 * 2340 :])
    return render(read(site.out), "plant")


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp() * 1000


def shown(page, scale="x", chart="#detail .plot"):
    """The ends of a scale, once the chart has been drawn."""
    page.wait_for_selector(f"{chart} canvas")
    page.evaluate("() => new Promise(requestAnimationFrame)")
    ends = "({chart}, name) => [chart.scales[name].min, chart.scales[name].max]"
    return page.locator(chart).first.evaluate(ends, scale)


def tab_to(page, selector):
    for _ in range(40):
        page.keyboard.press("Tab")
        if page.evaluate("(selector) => document.activeElement.matches(selector)", selector):
            return
    pytest.fail(f"Tab does not reach {selector}")


def test_it_opens_on_what_needs_attention_and_its_lists_sort_and_narrow(show, plant):
    page = show(plant)
    expect(page.locator("#attention h2")).to_have_text("1 open alert, and 1 other alarm")
    expect(page.locator(".card p")).to_contain_text(["flow: level rose from 50", "pressure: noise rose from"])
    expect(page.locator(".card canvas")).to_have_count(2)
    names = page.locator("#list td.name")
    expect(names).to_have_text(["boiler", "fan"])
    expect(page.locator("#list tbody tr").last).not_to_contain_text("σ")
    page.click("#list th >> text=gain")
    expect(names).to_have_text(["fan", "boiler"])

    page.check("[name=routine]")
    expect(names.last).to_have_text("pump")
    page.fill("#filter", "NOISE")
    for listed in (names, page.locator(".card h3"), page.locator(".lanes a")):
        expect(listed).to_have_text(["fan"])


def test_a_click_zooms_to_a_break_and_scrolls_to_its_column(show, plant):
    page = show(plant)
    page.click("#list td.name >> text=fan")
    expect(page.locator(".panel:has(.callout) h3")).to_have_text("pressure")
    expect(page.locator(".panel:has(.callout) canvas")).to_be_in_viewport(ratio=0.99)
    first, last = shown(page)
    assert last - 500 * MINUTE < at("2025-01-02 01:00") < first + 500 * MINUTE

    area = page.locator(".panel:has(.callout) .u-over").bounding_box()
    x, y = area["x"] + area["width"] / 2, area["y"] + area["height"] / 2
    page.mouse.move(x, y)
    expect(page.locator(".panel:has(.callout) output")).to_contain_text("noise rose")
    page.mouse.down()
    page.mouse.move(x + area["width"] / 4, y, steps=3)
    page.mouse.up()
    span = shown(page)
    assert span == pytest.approx(np.interp([0.5, 0.75], [0, 1], [first, last]), abs=3 * MINUTE)
    assert shown(show(plant, page.url[page.url.index("#") :])) == pytest.approx(span, abs=1)
    page.mouse.dblclick(x, y)
    assert shown(page) == [at("2025-01-01"), at("2025-01-02 15:59")]


def test_the_keyboard_alone_goes_everywhere(show, plant):
    page = show(plant)
    tab_to(page, ".lanes a[title=pump]")
    page.keyboard.press("Enter")
    tab_to(page, "#detail [name=routine]")
    page.keyboard.press("Space")
    tab_to(page, "#detail .chart")
    first, last = shown(page)
    for key in ("+", "ArrowRight"):
        page.keyboard.press(key)
    assert shown(page) == pytest.approx(np.interp([0.4, 0.9], [0, 1], [first, last]), abs=1)
    page.keyboard.press("n")
    expect(page.locator(".callout")).to_contain_text("routine")
    page.keyboard.press("Tab")
    expect(page.locator("#detail th button").first).to_be_focused()
    page.focus("#back")
    page.keyboard.press("Enter")
    expect(page.locator("#list td.name").last).to_have_text("pump")


def test_a_phone_hides_nothing_and_a_swipe_scrolls(show, plant):
    page = show(plant, "#series=fan&from=2025-01-01T12:00&to=2025-01-02", **PHONE)
    span = shown(page)
    assert span == [at("2025-01-01 12:00"), at("2025-01-02")]
    area, touch = page.locator("#detail .u-over").nth(1).bounding_box(), page.context.new_cdp_session(page)
    for step, kind in enumerate(["touchStart", *["touchMove"] * 5]):
        point = {"x": area["x"] + 50 + 8 * step, "y": area["y"] + 90 - 40 * step}
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.wait_for_function("() => scrollY > 100")
    assert shown(page) == span

    page.evaluate("location.hash = ''")
    expect(page.locator("#list td.number >> visible=true")).to_have_count(5)
    rights = page.locator("#overview :is(td, th, canvas, button)").evaluate_all(
        "(all) => all.map((each) => each.getBoundingClientRect().right)"
    )
    assert max(rights) <= 390 == page.evaluate("document.documentElement.scrollWidth")


def test_names_stay_text(show, snapshot_of):
    rows = pl.concat([sensor(HOSTILE, 200, [100]), sensor("=1+1", 200)]).rename({"flow": HOSTILE})
    page = show(render(snapshot_of({"a.parquet": rows.drop("time")}, series="sensor"), HOSTILE))
    expect(page.locator(".lanes a")).to_have_text([HOSTILE, "=1+1"])
    page.click(".card")
    for place in ("h1", "#detail h2", ".callout", ".panel:has(.callout) h3"):
        expect(page.locator(place).first).to_contain_text(HOSTILE)
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)


def test_a_cohort_has_its_frequencies_and_a_menu_that_follows_the_view(show, snapshot_of):
    other = pl.concat([chromosome("chr1"), chromosome("chr2", seed=1), chromosome("chr10", level=-1, seed=2)])
    page = show(render(snapshot_of({"a.cnr": tumour(), "b.cnr": other}), "cohort"))
    page.select_option("#fleet select", "chr10")
    expect(page.locator("#list td.summary")).to_have_text(["loss of all of chr10"])
    page.hover("#fleet .u-over")
    expect(page.locator("#fleet output")).to_contain_text("gained in 0%, lost in 50%")
    page.click("#fleet [title='Show all']")
    colours = page.locator("#list .pill").evaluate_all("(all) => all.map((e) => getComputedStyle(e).color)")
    assert len(set(colours)) == 4

    page.fill("#filter", "mycn")
    page.click("#list td.summary a")
    menu = page.locator("#detail select")
    expect(menu).to_have_value("chr2")
    assert shown(page, "y")[1] > 2.5
    for key, chosen in (("-", "Several"), ("0", "Whole genome")):
        page.keyboard.press(key)
        expect(menu).to_have_value(chosen)


def test_of_many_series_few_are_drawn_and_those_that_broke_together_are_found(show, snapshot_of):
    number, row = pl.row_index() // 60, pl.row_index() % 60
    step = 20 * ((number % 100 == 7) & (row >= 20) | (number == 500) & (row >= 50))
    rows = sensor("a", 36_000).select(time=row, sensor=number, flow=pl.col("flow") + step)
    flags = {"series": "sensor", "time": "time", "false_alarm_rate": 1e-6}
    page = show(render(snapshot_of({"a.parquet": rows}, **flags), "fleet"))
    expect(page.locator(".lanes a")).to_have_count(15)
    bars = page.locator("#fleet .u-over")
    bars.click(position={"x": bars.bounding_box()["width"] * 20 / 59, "y": 30})
    together = ["7", "107", "207", "307", "407", "507"]
    expect(page.locator("#list td.name")).to_have_text(together)

    page.click("#fleet [title='Show all']")
    expect(page.locator("#list td.name")).to_have_count(7)
    tab_to(page, "#peak")
    expect(page.locator("#peak")).to_have_text("Zoom to 6")
    page.keyboard.press("Enter")
    expect(page.locator("#list td.name")).to_have_text(together)
