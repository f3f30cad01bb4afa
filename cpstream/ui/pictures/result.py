"""The picture of what `detect` found in arrays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.engine.genome.alleles import is_baf
from cpstream.ui.pictures import traces
from cpstream.ui.pictures.panels import MAX_PANELS, POINTS, draw
from cpstream.ui.pictures.scene import COLOURS, Axis, Band, Event, Scene, column_showing, telling_columns

_CYCLE_CELLS = 2_000_000  # in more, cycles are looked for only around alarms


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
        for b in breaks.sort_values("gain", ascending=False, na_position="first").itertuples()
        for column in [column_showing(b.kind, str(b.top_column), b.summary)]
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
    needed, columns = traces.needed(shown, names), [*[sample.y] * (sample.y is not None), *sample.X.T]
    rows = replace(sample, X=np.array([columns[names.index(name)] for name in needed]).T, names=needed)
    totals = traces.counters(rows, settings)
    rows = traces.as_shown(traces.as_read(rows, settings, totals), shown, x, events)
    wanted = np.full(len(x), rows.X.size <= _CYCLE_CELLS)
    wanted[breaks["break_row"][~breaks["routine"]].to_numpy()[-20:]] = True
    added, stride, drawn = traces.cycles(rows, settings, wanted), -(-2 * len(x) // POINTS), []
    for j, name in enumerate(rows.names):
        y = rows.X[:, j]
        y = 0.5 + abs(y - 0.5) if is_called and is_baf(name) else y
        trace = traces.traced(name, x, y, None if added is None else added[:, j], starts, stride, None)
        if is_called:
            trace.calls = [states[place - 1] for place in x[starts].searchsorted(trace.fits[:, 0], "right")]
        drawn.append(replace(trace, is_rate=name in totals, is_alleles=is_called and is_baf(name)))

    n_routine = 0 if is_called else int(breaks["routine"].sum())
    facts = [f"{len(x):,} rows", f"{len(breaks):,} break{'s' * (len(breaks) != 1)}"]
    facts[-1] += f", {n_routine:,} of them routine" * bool(n_routine)
    facts += [f"{len(shown)} of {len(names):,} columns"] * (len(shown) < len(names))
    scene = Scene("", len(x), (x[0], x[-1]) if len(x) else (0, 1), drawn, bands, events)
    return draw([scene], axis, "  ·  ".join(facts), pyplot.figure())
