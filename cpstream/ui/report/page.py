"""The report: one HTML page that needs no network."""

import base64
import gzip
import html
import json
from importlib.resources import files
from string import Template

from cpstream.pipeline.job.messages import counted, counted_breaks
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.ui.report.content import page_content

_STYLES = ("uplot/uPlot.min.css", "page.css")
_SCRIPTS = ("uplot/uPlot.iife.min.js", "axes.js", "charts.js", "lists.js", "page.js")


def render(snapshot: Snapshot, title: str) -> str:
    """Users' text reaches the page escaped, or packed as data that scripts set as text."""

    def asset(name: str) -> str:
        return (files("cpstream.ui.report") / "assets" / name).read_text("utf-8")

    content = json.dumps(page_content(snapshot), separators=(",", ":"), allow_nan=False)
    return Template(asset("page.html")).substitute(
        title=html.escape(title),
        facts=html.escape(" · ".join(facts(snapshot))),
        layout=html.escape(" · ".join(snapshot.layout.describe())),
        licence=asset("uplot/LICENSE"),
        style="\n".join(map(asset, _STYLES)),
        script="\n".join(map(asset, _SCRIPTS)),
        content=base64.b64encode(gzip.compress(content.encode(), compresslevel=6, mtime=0)).decode(),
    )


def facts(snapshot: Snapshot) -> list[str]:
    segments, breaks = snapshot.segments, snapshot.breaks
    if snapshot.layout.chromosome:
        return [counted(int(segments["n_rows"].sum()), "bin"), counted(len(segments), "segment")]
    return [
        counted(int(segments["n_rows"].sum()), "row"),
        f"{segments['series'].n_unique():,} series",
        counted_breaks(len(breaks), int(breaks["routine"].sum())),
    ]
