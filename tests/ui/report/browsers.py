"""Headless Chromium and Firefox, and a report as a reader handles it there."""

import os
from contextlib import contextmanager
from pathlib import Path

from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from tests.databases import program
from tests.processes import eventually

DESKTOP, PHONE = (1280, 900), (390, 800)
_READER = os.environ | {"TZ": "America/New_York"}  # in none of the feeds' zones
# A page must raise no error, open no dialog and ask for nothing.
_WATCH = """<head><script>window.trouble = []; alert = () => trouble.push("a dialog");
for (const kind of ["error", "unhandledrejection", "securitypolicyviolation"])
  addEventListener(kind, (e) => trouble.push(`${e.message ?? e.reason ?? e.blockedURI} ${e.reason?.stack}`));
</script>"""


def _chromium():
    options = webdriver.ChromeOptions()
    options.binary_location, options.enable_bidi = program("chromium"), True
    for flag in (
        "headless",
        "no-sandbox",
        "disable-gpu",
        "disable-dev-shm-usage",
        "disable-component-update",
    ):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    return webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"), env=_READER))


def _firefox():
    options = webdriver.FirefoxOptions()
    options.binary_location, options.enable_bidi = program("firefox-esr"), True
    options.add_argument("-headless")
    options.set_preference("network.dns.disabled", True)
    return webdriver.Firefox(options, webdriver.FirefoxService(program("geckodriver"), env=_READER))


BROWSERS = {"chromium": _chromium, "firefox": _firefox}


@contextmanager
def started(name, folder):
    driver = BROWSERS[name]()
    driver.set_script_timeout(180)
    try:
        yield Page(driver, Path(folder, "report.html"))
    finally:
        driver.quit()


class Page:
    """Each action returns once the page has answered it."""

    def __init__(self, driver, path):
        self.driver, self.path, self.size = driver, path, None

    def open(self, html, link="", size=DESKTOP):
        self.close()
        if size != self.size:
            viewport = dict(zip(("width", "height"), size, strict=True))
            self.driver.browsing_context.set_viewport(self.driver.current_window_handle, viewport)
        self.size = size
        self.path.write_text(html.replace("<head>", _WATCH, 1), encoding="utf-8")
        self.driver.get(self.path.as_uri() + link)
        eventually(lambda: self.run("document.body.dataset.ready || window.trouble.length"))
        assert not (trouble := self.run("window.trouble")), trouble

    def close(self):
        trouble = self.run("window.trouble")
        self.driver.get("about:blank")
        assert not trouble, trouble

    def run(self, expression, *arguments):
        """After two frames, by which a chart has been laid out and drawn."""
        frames = "await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
        return self.driver.execute_script(f"return (async () => ({frames}, {expression}))()", *arguments)

    def each(self, selector, expression):
        """Of each visible element `e`."""
        visible = "[...document.querySelectorAll(arguments[0])].filter((e) => e.checkVisibility())"
        return self.run(f"{visible}.map((e) => {expression})", selector)

    def texts(self, selector):
        return self.each(selector, "e.textContent")

    def text(self, selector):
        (found,) = self.texts(selector)
        return found

    def rows(self, section):
        """All of a table's, by their columns' names."""
        while self.texts(f"{section} .more"):
            self.click(f"{section} .more")
        cells = "Object.fromEntries([...e.cells].map((cell) => [cell.dataset.label, cell.textContent]))"
        return self.each(f"{section} tbody tr", cells)

    def scale(self, chart="#detail .plot", name="x"):
        return self.each(chart, f"['min', 'max'].map((end) => e.chart.scales.{name}[end])")[0]

    def link(self):
        """The address follows the view after a moment."""
        return self.run("(await new Promise((done) => setTimeout(done, 150)), location.hash)")

    def go(self, link):
        self.run("location.hash = arguments[0]", link)

    def element(self, selector, text=None):
        found = next(e for e, own in self.each(selector, "[e, e.textContent]") if text in (None, own))
        self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", found)
        return found

    def click(self, selector, text=None):
        self.element(selector, text).click()

    def choose(self, menu, text):
        Select(self.element(menu)).select_by_visible_text(text)

    def filter(self, text):
        box = self.driver.find_element(By.ID, "filter")
        self.driver.execute_script("arguments[0].select()", box)
        box.send_keys(text)

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def tab_to(self, selector):
        for _ in range(60):
            self.press(webdriver.Keys.TAB)
            if self.driver.execute_script("return document.activeElement.matches(arguments[0])", selector):
                return
        raise AssertionError(f"Tab does not reach {selector}")

    def hover(self, selector, share):
        self._point(selector, "mouse", [[(share, 0)]], is_pressed=False)

    def drag(self, selector, *paths, pointer="mouse"):
        """A path for each pointer: shares of the element's width, or those with pixels below its middle."""
        paths = [[each if isinstance(each, tuple) else (each, 0) for each in path] for path in paths]
        self._point(selector, pointer, paths, is_pressed=True)

    def _point(self, selector, kind, paths, is_pressed):
        box = self.run("arguments[0].getBoundingClientRect().toJSON()", self.element(selector))
        sources = []
        for number, path in enumerate(paths):
            places = [
                (box["x"] + share * box["width"], box["y"] + box["height"] / 2 + y) for share, y in path
            ]
            steps = [{"type": "pointerMove", "x": round(x), "y": round(y), "duration": 0} for x, y in places]
            if is_pressed:
                down, up = ({"type": name, "button": 0} for name in ("pointerDown", "pointerUp"))
                steps = [steps[0], down, *steps[1:], up]
            source = {"type": "pointer", "id": f"{kind}{number}", "parameters": {"pointerType": kind}}
            sources.append(source | {"actions": steps})
        self.driver.execute("actions", {"actions": sources})


# The least ratio of WCAG 2 among the visible texts, each against the first opaque background behind it.
LEAST_CONTRAST = """(() => {
  const context = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
  function luminance(colours) {
    for (const fillStyle of ["white", ...colours]) Object.assign(context, { fillStyle }).fillRect(0, 0, 1, 1);
    const [r, g, b] = [...context.getImageData(0, 0, 1, 1).data]
      .map((c) => (c / 255 <= 0.04045 ? c / 255 / 12.92 : ((c / 255 + 0.055) / 1.055) ** 2.4));
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  }
  const behind = (e) => (e ? [...behind(e.parentElement), getComputedStyle(e).backgroundColor] : []);
  const hasText = (e) => [...e.childNodes].some((node) => node.nodeType === 3 && node.data.trim());
  return Math.min(...[...document.querySelectorAll("body *")].filter((e) => e.checkVisibility() && hasText(e))
    .map((e) => luminance(behind(e)) / luminance([getComputedStyle(e).color]))
    .map((r) => Math.max(r, 1 / r)));
})()"""
