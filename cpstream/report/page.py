"""The report: one HTML page that needs no network."""

import base64
import gzip
import html
import json
from importlib.resources import files
from string import Template

from cpstream.job.messages import counted
from cpstream.report.content import page_content
from cpstream.store.snapshot import Snapshot


def render(snapshot: Snapshot, title: str) -> str:
    """Users' text reaches the page escaped, or packed as data that scripts set as text."""
    assets = files("cpstream.report") / "assets"
    segments, breaks = snapshot.segments, snapshot.breaks
    facts = [
        counted(int(segments["n_rows"].sum()), "row"),
        f"{segments['series'].n_unique():,} series",
        counted(len(breaks), "break"),
    ]
    if provisional := (breaks["status"] == "provisional").sum():
        facts[-1] += f", {provisional:,} of them provisional"
    content = json.dumps(page_content(snapshot), separators=(",", ":"), allow_nan=False)
    return Template((assets / "page.html").read_text("utf-8")).substitute(
        title=html.escape(title),
        facts=html.escape(" · ".join(facts)),
        layout=html.escape(" · ".join(snapshot.layout.describe())),
        style=(assets / "page.css").read_text("utf-8"),
        script="\n".join((assets / name).read_text("utf-8") for name in ("charts.js", "page.js")),
        plotly=_packed((files("plotly") / "package_data/plotly.min.js").read_bytes()),
        content=_packed(content.encode()),
    )


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, compresslevel=6, mtime=0)).decode()
