"""The static picture: a panel per trace, and below them a sentence per alarm or call."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import groupby
from textwrap import fill, shorten
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cpstream.core.arrays import Floats
from cpstream.ui.pictures.scene import BAND, COLOURS, NO_COPIES, Axis, Band, Event, Scene, Trace, state_colour

MAX_PANELS = 8
POINTS = 4000  # of a trace: two per pixel
_TOLD = 10  # sentences
_EXPECTED = f"expected, ± {BAND} standard deviations"
_DAY, _EPOCH = 86_400_000, datetime(1970, 1, 1, tzinfo=UTC)
# By the ticks' step, from years to seconds. A bare day would seem to be of the month of the last tick.
_DATES: dict[str, Any] = {
    "formats": ["%Y", "%b", "%b %d", "%H:%M", "%H:%M", "%S.%f"],
    "zero_formats": ["", "%Y", "%b %d", "%b %d", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%Y-%m-%d", "%Y-%m-%d", "%Y-%m-%d %H:%M"],
}
_TEXT: dict[str, Any] = {"fontsize": 8, "parse_math": False}


def draw(scenes: Sequence[Scene], axis: Axis, title: str, figure: Figure | None = None) -> Figure:
    """Pass a pyplot figure to have it shown."""
    panels = [(scene, trace) for scene in scenes for trace in scene.traces]
    news = [
        (rank, place, event)
        for place, scene in enumerate(scenes)
        for rank, event in enumerate(each for each in scene.events if each.group in ("alarm", "call"))
    ]
    told = sorted(sorted(news, key=lambda each: each[:2])[:_TOLD], key=lambda each: (each[1], each[2].at))
    lines = [
        f"{number}   " + f"{scenes[place].name} · " * (len(scenes) > 1) + _sentence(event, axis)
        for number, (_, place, event) in enumerate(told, 1)
    ] + [f"and {len(news) - len(told):,} more"] * (len(news) > len(told))

    n_axes = max(len(panels) + bool(len(axis.frequencies)), 1)
    figure = figure or Figure()
    figure.set_size_inches(11, 1.0 + max(2.6, 1.45 * n_axes) + 0.19 * len(lines))
    figure.set_layout_engine("constrained")
    figure.suptitle(fill(title, 120, max_lines=2), x=0.01, ha="left", fontsize=11, parse_math=False)
    if lines:
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", ma="left", linespacing=1.6, **_TEXT)
    grid = list(figure.subplots(n_axes, sharex=True, squeeze=False).flat)
    _label_x(grid[-1], axis)
    if len(axis.frequencies):
        _draw_frequencies(grid.pop(0), axis)
    for axes, (scene, trace) in zip(grid, panels, strict=False):
        names = [scene.name] * (len(scenes) > 1 or bool(axis.chromosomes)) + [trace.label]
        is_plain = scene.name.endswith(trace.column) or (axis.chromosomes and trace is scene.traces[0])
        _frame(axes, names[0] if is_plain else ": ".join(names), axis)
        _draw_trace(axes, trace, axis)
        shown = {each.column for each in scene.traces}
        own = [
            event
            for event in scene.events
            if event.column == trace.column or (event.column not in shown and trace is scene.traces[0])
        ]
        _draw_events(axes, own, scene.events, axis, any(trace.calls))
        _number(axes, [(n, e) for n, (_, _, e) in enumerate(told, 1) if any(e is each for each in own)], axis)
        if trace is scene.traces[-1] and not trace.calls:
            _draw_states(axes, scene.bands, axis)
    keys: list[Any] = [line for axes in grid for line in axes.lines if line.get_label() == _EXPECTED][:1]
    if any(event.group == "episode" for scene in scenes for event in scene.events):
        keys.append(Patch(color=COLOURS["episode"], alpha=0.3, label="episode"))
    if keys:
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        grid[0].legend(handles=keys, ncols=2, fontsize=8, frameon=False, **place)
    return figure


def view_range(values: Floats, levels: Floats, reach: float = 4.0) -> tuple[float, float]:
    """The values to show: all, but for those so wild that they would flatten the rest.

    Those lie over `reach` times the bulk's span beyond it, and are drawn as marks at the edge.
    """
    if not len(values):
        return 0.0, 1.0
    bulk = np.append(np.quantile(values, [0.02, 0.98], method="nearest"), levels)
    low, high = float(bulk.min()), float(bulk.max())
    limit = reach * (high - low) or np.inf
    tame = values[(values >= low - limit) & (values <= high + limit)]
    low, high = min(low, float(tame.min())), max(high, float(tame.max()))
    margin = 0.07 * (high - low) or 0.01 * abs(high) or 1.0
    return low - margin, high + margin


def _sentence(event: Event, axis: Axis) -> str:
    where = f"{event.at:,.10g}"
    if axis.has_dates:
        time = (_EPOCH + timedelta(milliseconds=event.at)).astimezone(ZoneInfo(axis.zone or "UTC"))
        where = f"{time:%Y-%m-%d %H:%M:%S}".removesuffix(":00") + f" {time:%Z}" * bool(axis.zone)
    elif axis.chromosomes:
        place = min(int(np.searchsorted(axis.edges, event.at, "right")), len(axis.chromosomes)) - 1
        where = f"{axis.chromosomes[place]}:{event.at - axis.edges[place] + 1:,.0f}"
    return shorten(f"{where} · {event.summary}", 165, placeholder=" …")


def _placed(x: Any, axis: Axis) -> Floats:
    x = np.asarray(x, np.float64)
    return x / _DAY + dates.date2num(np.datetime64(0, "s")) if axis.has_dates else x


def _label_x(axes: Axes, axis: Axis) -> None:
    if axis.has_dates:
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(axis.zone or "UTC"))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, locator.tz, **_DATES))
        axes.set_xlabel(axis.zone, loc="left", **_TEXT)
        axes.xaxis.get_offset_text().set_fontsize(8)
    elif axis.chromosomes:
        edges = np.array(axis.edges)
        is_wide = np.diff(edges) > edges[-1] / 80
        labels = [
            name.removeprefix("chr") * int(wide) for name, wide in zip(axis.chromosomes, is_wide, strict=True)
        ]
        axes.set_xticks((edges[1:] + edges[:-1]) / 2, labels, parse_math=False)
        axes.set_xlim(0, edges[-1] or 1)


def _frame(axes: Axes, label: str, axis: Axis) -> None:
    axes.set_title(fill(label, 110, max_lines=1), loc="left", fontsize=9, pad=3, parse_math=False)
    axes.margins(x=0.005)
    axes.grid(axis="y", color=COLOURS["grid"], linewidth=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=8, length=2, color=COLOURS["reading"])
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(COLOURS["reading"])
    if axis.chromosomes:
        axes.vlines(axis.edges, 0, 1, transform=axes.get_xaxis_transform(), colors="#c5ccd3", linewidth=0.6)


def _draw_frequencies(axes: Axes, axis: Axis) -> None:
    _frame(axes, "gained (up) and lost (down), in % of the samples measured there", axis)
    start, end, gained, lost, _ = axis.frequencies.T
    for call, share in (("gain", 100 * gained), ("loss", -100 * lost)):
        heights = np.column_stack([0 * share, share, share, 0 * share]).ravel()
        axes.fill_between(
            np.column_stack([start, start, end, end]).ravel(), heights, color=COLOURS[call], lw=0.4
        )
    axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")


def _draw_trace(axes: Axes, trace: Trace, axis: Axis) -> None:
    if trace.is_alleles:  # which allele is B is arbitrary, so both are drawn
        mirrored = np.vstack([trace.levels, trace.levels * [1, 1, -1] + [0, 0, 1]])
        y = np.where(np.arange(len(trace.y)) % 2, trace.y, 1 - trace.y)
        trace = replace(trace, y=y, levels=mirrored, calls=[*trace.calls] * 2)
    x, is_dotted = _placed(trace.x, axis), bool(axis.chromosomes or trace.calls)
    levels = trace.levels[:, 2].clip(NO_COPIES if any(trace.calls) else -np.inf)
    low, high = view_range(trace.y, levels, 0.3 if is_dotted else 4.0)
    if trace.is_alleles:
        low, high = -0.03, 1.03
    elif any(trace.calls):  # of log2 ratios: a focal amplification fits, and a single copy still shows
        low, high = max(min(low, -1.1), NO_COPIES), max(high, 1.1)
        axes.set_yscale("asinh", linear_width=0.7)
        axes.set_yticks(ticks := [-4, -2, -1, 0, 1, 2, 4, 8], map(str, ticks))
        axes.minorticks_off()
        low, high = 1.1 * low, 2.2 * high  # with room for the numbers
    else:
        low -= 0.08 * (high - low)  # for the states
    for beyond, edge, marker in ((trace.y < low, low, "v"), (trace.y > high, high, "^")):
        if beyond.any():
            axes.plot(
                x[beyond], np.full(beyond.sum(), edge), marker, color=COLOURS["level"], ms=3, clip_on=False
            )
    axes.set_ylim(low, high)
    if (least := trace.least_angle) is not None:
        axes.yaxis.set_major_formatter(lambda value, _: f"{(value - least) % 360 + least:g}")

    if is_dotted:
        axes.plot(x, trace.y, ".", color="#a9b6c4", markersize=2.5, markeredgewidth=0, rasterized=True)
    else:
        steps = np.diff(x)
        usual = max(np.quantile(steps, 0.9), trace.stride * steps.min()) if len(steps) else 0
        holes = np.flatnonzero(steps > (6 * usual or np.inf)) + 1
        x, y = np.insert(x, holes, np.nan), np.insert(trace.y.clip(low, high), holes, np.nan)
        axes.plot(x, y, color=COLOURS["reading"], linewidth=0.7, marker="." if len(x) < 100 else "")
        if trace.has_band:
            mean, spread = np.insert(trace.band, holes, np.nan, axis=1)
            axes.fill_between(
                x, mean - BAND * spread, mean + BAND * spread, color=COLOURS["band"], linewidth=0
            )
            axes.plot(x, mean, color=COLOURS["expected"], linewidth=0.9, label=_EXPECTED)
    heights = trace.levels[:, [2, 2]].clip(low, high)
    lines = np.stack([_placed(trace.levels[:, :2], axis), heights], axis=2)
    colours = [COLOURS[call or "level"] for call in trace.calls] or COLOURS["level"]
    width = 2.5 if is_dotted else 1.4
    axes.add_collection(LineCollection(list(lines), colors=colours, lw=width, zorder=3), autolim=False)
    if any(trace.calls):  # a focal segment is narrower than a pixel
        focal = np.array([call not in (None, "neutral") for call in trace.calls], bool)
        at, level = lines[focal].mean(axis=1).T
        axes.scatter(at, level, s=7, c=np.array(colours)[focal], linewidths=0, zorder=4)


def _spans(axes: Axes, ends: Floats, top: float, **style: Any) -> None:
    boxes = [[(a, 0), (a, top), (b, top), (b, 0)] for a, b in ends]
    axes.add_collection(PolyCollection(boxes, transform=axes.get_xaxis_transform(), **style), autolim=False)


def _draw_events(axes: Axes, own: list[Event], every: list[Event], axis: Axis, is_called: bool) -> None:
    """An alarm crosses all panels, most strongly its own. A routine break shows in the states."""
    episodes = [e for e in every if e.kind == "silence"] + [e for e in own if e.kind != "silence"]
    for group, events in (("episode", episodes), ("alarm", own)):
        ends = _placed([(e.low, e.high) for e in events if e.group == group], axis)
        _spans(axes, ends, 1, color=COLOURS[group], alpha=0.18, linewidths=0.8 * (group == "episode"))
    for events, alpha in () if is_called else ((every, 0.3), (own, 1.0)):
        at = _placed([event.at for event in events if event.group == "alarm"], axis)
        fade = float(np.clip(50 / max(len(at), 1), 0.1, 1))  # a thicket of lines would hide the data
        style: dict[str, Any] = {"colors": COLOURS["alarm"], "alpha": alpha * fade, "linewidth": 1}
        axes.vlines(at, 0, 1, transform=axes.get_xaxis_transform(), **style)


def _number(axes: Axes, events: list[tuple[int, Event]], axis: Axis) -> None:
    """Each sentence's number, at its event. Those that would overlap step down."""
    last, step, width = -np.inf, 0, float(np.ptp(axes.get_xlim()))
    for number, event in events:
        at = float(_placed((event.low + event.high) / 2 if event.group == "call" else event.at, axis))
        last, step = at, (step + 1) % 4 if at - last < 0.018 * width else 0
        colour = COLOURS[event.kind if event.group == "call" else "alarm"]
        box = {"boxstyle": "circle,pad=0.2", "color": colour}
        style: dict[str, Any] = {"color": "white", "ha": "center", "va": "center", "fontsize": 7, "bbox": box}
        axes.text(at, 0.94 - 0.15 * step, str(number), transform=axes.get_xaxis_transform(), **style)


def _draw_states(axes: Axes, bands: list[Band], axis: Axis) -> None:
    runs = [list(run) for _, run in groupby(bands, key=lambda band: band.state)]
    if len(bands := [run[0]._replace(end=run[-1].end) for run in runs]) < 2:
        return
    ends = _placed([band[:2] for band in bands], axis)
    _spans(axes, ends, 0.09, facecolors=[state_colour(band.state) for band in bands], linewidths=0)
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 6, "color": COLOURS["level"]}
    for place in np.flatnonzero(ends[:, 1] - ends[:, 0] > 0.014 * np.ptp(ends)).tolist():
        axes.text(ends[place].mean(), 0.04, bands[place].state, transform=axes.get_xaxis_transform(), **style)
