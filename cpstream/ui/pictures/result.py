"""The picture of what `detect` found in arrays."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.engine.genome.alleles import is_baf
from cpstream.ui.pictures import traces
from cpstream.ui.pictures.panels import MAX_PANELS, POINTS, draw
from cpstream.ui.pictures.scene import (
    COLOURS,
    Axis,
    Band,
    Event,
    Scene,
    Trace,
    column_showing,
    telling_columns,
)

_EXPECTED_CELLS, _ALARMS = (
    2_000_000,
    20,
)  # of more cells, only those around the newest alarms get an expectation


def draw_result(
    sample: Sample,
    names: Sequence[str],
    times: np.ndarray,
    settings: Settings,
    tables: tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame],
) -> Figure:
    """`names` are those of the response, if there is one, and then of the columns."""
    segments, breaks, episodes = tables
    axis = Axis(has_dates=times.dtype.kind == "M")
    x = (times - np.datetime64(0, "s")) / np.timedelta64(1, "ms") if axis.has_dates else times.astype(float)
    events = [
        Event("routine" if b.routine else "alarm", b.kind, column, b.summary, *at)
        for b in breaks.sort_values("severity", ascending=False, na_position="first").itertuples()
        for column in [column_showing(b.kind, str(b.top_column))]
        for at in [x.take([b.break_row, b.row_low, b.row_high], mode="clip")]
    ] + [
        Event(
            "episode", e.kind, None if e.variable is None else str(e.variable), e.summary, first, first, last
        )
        for e in episodes.itertuples()
        for first, last in [np.sort(x[[e.start_row, e.end_row - 1]])]
    ]
    starts, states = segments["start_row"].to_numpy(), segments["state"].tolist()
    ends = x.take(segments["end_row"].to_numpy(np.int64), mode="clip") if len(x) else x
    bands = list(map(Band, x[starts], ends, states))

    is_called = bool(states) and states[0] in COLOURS
    if is_called:  # calls say more than breaks
        ratios = next(name for name in names if not is_baf(name))
        events = [
            Event("call", call, ratios, f"{call} of {size:,} bins", start, start, end)
            for (start, end, call), size in zip(bands, segments["n_rows"], strict=True)
            if call != "neutral"
        ]

    shown = telling_columns(names, events, MAX_PANELS)
    response = names[0] if sample.y is not None else None
    rows = replace(sample, names=tuple(names[sample.y is not None :]))
    if is_called:
        rows = replace(rows, X=np.where(list(map(is_baf, rows.names)), 0.5 + abs(rows.X - 0.5), rows.X))
    wanted, near = np.full(len(x), is_called or rows.X.size <= _EXPECTED_CELLS), np.zeros(len(x), bool)
    for row in breaks["break_row"][~breaks["routine"]].tolist()[-_ALARMS:]:
        wanted[max(row - traces.AROUND, 0) : row + traces.AROUND] = True
    near[starts[starts < len(x)]] = True
    tracer = traces.Tracer(
        settings, shown, response, traces.counters(rows, settings), -(-2 * len(x) // POINTS)
    )
    drawn = tracer.traces(rows, x, starts[1:], wanted, near)
    drawn = [_with_calls(trace, bands) for trace in drawn] if is_called else drawn

    n_routine = 0 if is_called else int(breaks["routine"].sum())
    facts = [f"{len(x):,} rows", f"{len(breaks):,} break{'s' * (len(breaks) != 1)}"]
    facts[-1] += f", {n_routine:,} of them routine" * bool(n_routine)
    facts += [f"{len(shown)} of {len(names):,} columns"] * (len(shown) < len(names))
    scene = Scene("", len(x), (x[0], x[-1]) if len(x) else (0, 1), drawn, bands, events)
    return draw([scene], axis, "  ·  ".join(facts), pyplot.figure())


def _with_calls(trace: Trace, bands: list[Band]) -> Trace:
    """A genome has a line for each segment in the colour of its call, and no band."""
    heights = np.r_[trace.band[0], np.nan][trace.x.searchsorted([band.start for band in bands])]
    levels = np.c_[[band[:2] for band in bands], heights][is_known := np.isfinite(heights)]
    calls = [band.state for band in compress(bands, is_known)]
    return replace(trace, levels=levels, calls=calls, is_alleles=is_baf(trace.column))
