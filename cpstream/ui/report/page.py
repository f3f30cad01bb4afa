"""The report: one HTML page that needs no network."""

import base64
import gzip
import html
import json
from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from importlib.resources import files
from string import Template
from zoneinfo import ZoneInfo

import polars as pl

from cpstream.pipeline.job.messages import counted, counted_breaks
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.ui.report import content
from cpstream.ui.report.attention import Attention, attention
from cpstream.ui.report.events import ranked_events
from cpstream.ui.report.scenes import Feed

_STYLES = ("uplot/uPlot.min.css", "page.css")
_SCRIPTS = (
    *("uplot/uPlot.iife.min.js", "elements.js", "axes.js", "feed.js", "view.js", "address.js", "search.js"),
    *("charts.js", "traces.js", "tallies.js", "tables.js", "cards.js", "overview.js", "detail.js", "page.js"),
)


def render(snapshot: Snapshot, title: str, only: Collection[str] = (), warnings: Sequence[str] = ()) -> str:
    """Of all series, or `only` some. Users' text reaches the page escaped, or as data that is set as text."""
    is_genomic = content.is_genomic(snapshot)
    found = Attention(ranked_events(snapshot)) if is_genomic else attention(snapshot)
    shown, events, cards, part = snapshot, found.events, found.cards, ""
    if only:
        shown, events = content.part_of(snapshot, only), events.filter(pl.col("series").is_in(only))
        cards = [card for card in cards if not (card.series and set(only).isdisjoint(card.series))]
        n_hidden = sum(card.is_open for card in found.cards) - sum(card.is_open for card in cards)
        noun, table = ("sample", "calls") if is_genomic else ("series", "segments")
        few, every = (getattr(each, table)[noun].n_unique() for each in (shown, snapshot))
        part = f"This is a part of the report: {few:,} of {every:,} {'samples' if is_genomic else noun}."
        part += f" The others have {counted(n_hidden, 'open incident')}." * bool(n_hidden)
    feed = content.scenes_of(shown, events, content.PART if only else content.PAGE)
    data = content.packed(feed) | {
        "incidents": [card._asdict() for card in cards],
        "mutes": [mute._asdict() for mute in found.mutes],
        "learning": [name for name in found.learning if not only or name in only],
        "front": found.front,
        "isPart": bool(only),
    }
    written = datetime.now(UTC).astimezone(ZoneInfo(snapshot.layout.timezone or "UTC"))
    texts = {
        "title": title + " (part)" * bool(only),
        "facts": " · ".join(facts(shown)),
        "written": f"{written:%Y-%m-%d %H:%M %Z}",
        "written_iso": written.isoformat(timespec="seconds"),
        "layout": " · ".join(snapshot.layout.describe()),
    }
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return Template(_asset("page.html")).substitute(
        {name: html.escape(text) for name, text in texts.items()},
        warnings="".join(
            f"<p>{html.escape(each)}</p>" for each in [part, *warnings, _left_out(feed)] if each
        ),
        licence=_asset("uplot/LICENSE"),
        style="\n".join(map(_asset, _STYLES)),
        script="\n".join(map(_asset, _SCRIPTS)),
        content=base64.b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode(),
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


def _left_out(feed: Feed) -> str:
    n_scenes, n_events = (
        feed.n_scenes - len(feed.scenes),
        feed.n_events - sum(len(s.events) for s in feed.scenes),
    )
    what = " and ".join(
        [f"{n_scenes:,} series"] * bool(n_scenes) + [counted(n_events, "event")] * bool(n_events)
    )
    return f"For size, this page leaves out {what}, the least pressing. The tables have all." * bool(what)


def _asset(name: str) -> str:
    return (files("cpstream.ui.report") / "assets" / name).read_text("utf-8")
