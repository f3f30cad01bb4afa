"""Static pictures of series: data, segment fits, breaks and their intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from textwrap import fill

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from cpstream.core.arrays import Floats
from cpstream.core.findings import Breaks
from cpstream.pictures.shapes import extremes, fit_ends, telling_columns, view_range

MAX_PANELS = 8
RUNS = 2000  # about one per pixel
DATA, FIT, BREAK, FAINT = "#8aa4bd", "#12355b", "#d1495b", "#e6e9ed"


@dataclass(frozen=True)
class Panel:
    """One column of one series. A break whose `column` is this one is drawn stronger."""

    label: str
    times: np.ndarray
    values: Floats
    breaks: Breaks
    column: int


def draw(
    times: np.ndarray,
    X: Floats,
    columns: Sequence[str],
    breaks: Breaks,
    title: str | None = None,
    figure: Figure | None = None,
) -> Figure:
    """A panel per column; of many columns, those that changed. Pass a pyplot figure to have it shown."""
    X = X[:, None] if X.ndim == 1 else X
    places = [str(index) for index in range(len(columns))]
    shown = map(int, telling_columns(places, map(str, breaks["column"]), MAX_PANELS))
    panels = [Panel(str(columns[index]), times, X[:, index], breaks, index) for index in shown]
    facts = [f"{len(X):,} rows", f"{len(breaks):,} break{'s' * (len(breaks) != 1)}"]
    facts += [f"{len(panels)} of {len(columns):,} columns"] * (len(panels) < len(columns))
    return draw_panels(panels, "  ·  ".join([title, *facts] if title else facts), figure)


def draw_panels(panels: Sequence[Panel], title: str, figure: Figure | None = None) -> Figure:
    """Panels above each other, on one time axis."""
    figure = _blank(figure, title, 1.0 + max(2.6, 1.35 * len(panels)))
    for axes, panel in zip(
        figure.subplots(len(panels), sharex=True, squeeze=False).flat, panels, strict=True
    ):
        _draw_panel(axes, panel)
        if panel.times.dtype.kind == "M":
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator())
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return figure


def draw_genomes(samples: dict[str, dict[str, Panel]], chromosomes: Sequence[str], title: str) -> Figure:
    """A row per sample, with its panels for the chromosomes side by side."""
    figure = _blank(None, title, 1.0 + max(2.6, 1.6 * len(samples)))
    ends = [max(float(s[name].times[-1]) for s in samples.values() if name in s) for name in chromosomes]
    edges = np.cumsum([0.0, *ends])
    grid = figure.subplots(len(samples), sharex=True, squeeze=False)
    for axes, (sample, panels) in zip(grid.flat, samples.items(), strict=True):
        stride = -(-sum(len(panel.values) for panel in panels.values()) // (5 * RUNS))
        points, fits = [], []
        for offset, name in zip(edges, chromosomes, strict=False):
            if panel := panels.get(name):
                rows = extremes(panel.values, stride)
                points.append([offset + panel.times[rows], panel.values[rows]])
                fits.append(_fits(panel, sloped=False) + np.array([offset, 0]))
        x, values = np.concatenate(points, axis=1)
        lines = np.concatenate(fits)
        levels = lines[:, 0, 1]  # a chromosome that is absent has one far below the rest
        _frame(axes, sample, x, values, view_range(values, levels[abs(levels) < 3], reach=1.0))
        axes.plot(x, values, ".", color=DATA, markersize=2, markeredgewidth=0, rasterized=True)
        axes.add_collection(LineCollection(list(lines), colors=BREAK, capstyle="round", lw=2, zorder=3))
        axes.vlines(edges, 0, 1, transform=axes.get_xaxis_transform(), colors="#c5ccd3", linewidth=0.6)
        labels = [
            n.removeprefix("chr") if e > edges[-1] / 80 else ""
            for n, e in zip(chromosomes, ends, strict=True)
        ]
        axes.set_xticks((edges[1:] + edges[:-1]) / 2, labels, parse_math=False)
        axes.set_xlim(0, edges[-1] or 1)
    return figure


def _blank(figure: Figure | None, title: str, height: float) -> Figure:
    figure = figure or Figure()
    figure.set_size_inches(11, height)
    figure.set_layout_engine("constrained")
    figure.suptitle(fill(title, 120, max_lines=2), x=0.01, ha="left", fontsize=11, parse_math=False)
    return figure


def _draw_panel(axes: Axes, panel: Panel) -> None:
    rows = extremes(panel.values, -(-len(panel.values) // RUNS))
    x, values = _positions(panel.times[rows]), panel.values[rows]
    fits = _fits(panel, sloped=True)
    low, high = view_range(values, fits[:, :, 1].ravel())
    _frame(axes, panel.label, x, values, (low, high))
    known = np.isfinite(values)
    # A slow sensor among fast ones has no two readings in a row, and so no line unless they are joined.
    joined = known if 2 * known.sum() <= len(known) + 1 else slice(None)
    drawn = np.where(known, values, np.nan).clip(low, high)
    axes.plot(x[joined], drawn[joined], color=DATA, linewidth=0.7, marker="." if len(x) < 100 else "")
    axes.add_collection(LineCollection(list(fits), colors=FIT, linewidths=1.6, zorder=3), autolim=False)

    at, first, last = (
        _positions(panel.times[panel.breaks[field].clip(0, len(panel.times) - 1)])
        for field in ("row", "row_low", "row_high")
    )
    whole_height = axes.get_xaxis_transform()
    spans = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in zip(first, last, strict=True)]
    intervals = PolyCollection(spans, facecolors=BREAK, alpha=0.15, linewidths=0, transform=whole_height)
    axes.add_collection(intervals, autolim=False)
    fade = float(np.clip(100 / max(len(at), 1), 0.1, 1))  # a thicket of lines would hide the data
    own = panel.breaks["column"] == panel.column
    for chosen, alpha in ((own, 1.0), (~own, 0.35)):
        axes.vlines(at[chosen], 0, 1, transform=whole_height, colors=BREAK, alpha=alpha * fade, linewidth=1)


def _frame(axes: Axes, label: str, x: Floats, values: Floats, limits: tuple[float, float]) -> None:
    """Style the axes, and mark at their edges the values beyond the limits."""
    low, high = limits
    for beyond, edge, marker in ((values < low, low, "v"), (values > high, high, "^")):
        wild = x[beyond & np.isfinite(values)]
        axes.plot(wild, np.full(len(wild), edge), marker, color=FIT, markersize=3, clip_on=not len(wild))
    axes.set_ylim(low, high)
    axes.set_title(fill(label, 110, max_lines=1), loc="left", fontsize=9, pad=3, parse_math=False)
    axes.margins(x=0.005)
    axes.grid(axis="y", color=FAINT, linewidth=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=8, length=2, color=DATA)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(DATA)


def _positions(times: np.ndarray) -> Floats:
    return np.asarray(dates.date2num(times) if times.dtype.kind == "M" else times, dtype=np.float64)


def _fits(panel: Panel, sloped: bool) -> Floats:
    """The line of each segment that has values: (segments, first and last, x and y)."""
    ends, summaries = [], []
    for start, stop in pairwise([0, *panel.breaks["row"], len(panel.values)]):
        rows = np.arange(start, stop, 1 + (stop - start) // 20_000)
        rows = rows[np.isfinite(panel.values[rows])]
        if not len(rows):
            continue
        values = panel.values[rows]
        offsets = rows - rows.mean()
        slope = offsets @ (values - values.mean()) / (offsets @ offsets) if sloped and len(rows) > 9 else 0
        low, high = np.quantile(values, [0.05, 0.95], method="nearest")
        ends.append([start, stop - 1])
        summaries.append(
            [values.clip(low, high).mean(), values.mean(), slope * (stop - 1 - start), values.std()]
        )
    if not ends:
        return np.empty((0, 2, 2))
    heights = np.column_stack(fit_ends(*np.array(summaries).T))
    return np.stack([_positions(panel.times[np.array(ends)]), heights], axis=2)
