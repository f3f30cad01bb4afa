"""The kind of a break, its size in the data's units, and a phrase that says so."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.findings import RESPONSE
from cpstream.core.wording import duration, moved, number
from cpstream.engine.describe import sides
from cpstream.engine.observe import Observed

ON_ITS_OWN = 3.0  # noise deviations: a column that moves so far needs no others to show it
CLEAR = 25.0  # squared standard errors
_NOUNS = {"level": "level", "variance": "noise", "trend": "slope", "dependence": "autocorrelation"}
_NAMED_CAUSES = 3


class Told(NamedTuple):
    """Fields of a break."""

    column: int
    before: float
    after: float
    effect: float
    kind: str
    from_value: float
    to_value: float
    detail: str


def allowed(seen: Observed) -> Rows:
    """A 1 for each kind that the model may name. One that sees changes of any kind may name all."""
    kinds = seen.model.kinds
    return np.array([kind in kinds or kinds[0] not in sides.KINDS for kind in sides.KINDS], np.int64)


def plain(seen: Observed, top: int, figures: Floats, model_kind: str) -> Told:
    """From the `figures` of each column of the sample, of which the `top` one has most evidence."""
    signal, is_residual = seen.searched[top]
    own = figures[top if seen.is_smooth else signal].tolist()
    if is_residual and (seen.is_smooth or not _stands_alone(own)):
        return related(seen, signal, figures[top].tolist(), own, None)
    told = alone(seen, signal, own)
    return told if model_kind in sides.KINDS else _under(model_kind, own, told)


def alone(seen: Observed, signal: int, figures: list[float]) -> Told:
    column, (kind, first, second) = seen.signals.origins[signal], _moved(figures)
    before, after, effect = figures[sides.BEFORE], figures[sides.AFTER], figures[sides.EFFECT]
    words = f"{_NOUNS[kind]} {moved(first, second)}" + (" a row" if kind == "trend" else "")
    if column in seen.signals.angles:
        before, after = before % 360, after % 360
        if kind == "level":
            first, second, words = before, after, f"direction turned from {before:.0f}° to {after:.0f}°"
    elif kind == "level" and column in seen.signals.counters:
        per = "row" if seen.line.seconds is None else duration(seen.line.spacing)
        words = f"rate {moved(first, second)} per {per}"
    if first != first or second != second:
        words = "values began or ended"
    return Told(column, before, after, effect, kind, first, second, words)


def settling(seen: Observed, signal: int, figures: list[float], level: float, edges: Rows) -> Told:
    """A level that moves along a curve, and ends at this `level` within the segment's `edges`."""
    readings = seen.signals.columns[signal, seen.signals.own][edges[0] : edges[1]]
    before, after = figures[sides.BEFORE], float(np.clip(level, np.nanmin(readings), np.nanmax(readings)))
    return alone(
        seen, signal, [sides.LEVEL, 0.0, (after - before) / noise_of(readings, after - before), before, after]
    )


def noise_of(x: Floats, change: float) -> float:
    """A standard deviation from the steps, which switches and cycles hardly move."""
    steps = abs(np.diff(x[np.isfinite(x)]))
    return (
        max(float(np.median(steps)) / 0.954 if len(steps) else 0.0, abs(change) / sides.LARGEST_EFFECT) or 1.0
    )


def related(
    seen: Observed, signal: int, residual: list[float], own: list[float], expected: float | None
) -> Told:
    """A change of a column's `residual`. `own` are its readings' figures, and `expected` their level."""
    origins, names = seen.signals.origins, seen.signals.rows.names
    causes = list(dict.fromkeys(names[origins[j]] for j in seen.expectation.caused[signal].causes))
    listed = [*causes[:_NAMED_CAUSES], *["others"] * (len(causes) > _NAMED_CAUSES)] or ["the clock"]
    what = " and ".join(filter(None, [", ".join(listed[:-1]), listed[-1]]))
    what = f"what {what} predict{'s' * (len(listed) == 1)}"
    kind, first, second = _moved(residual)
    if kind != "level":
        words = f"{_NOUNS[kind]} about {what} {moved(first, second)}"
    elif abs(second) < abs(first) / 2:
        words = f"is back near {what}, from {number(abs(first), 2)} {'above' if first > 0 else 'below'}"
    else:
        share = f" ({abs(second) / expected:.0%})" if expected and 0.01 < abs(second) / expected < 10 else ""
        words = f"is {number(abs(second), 2)}{share} {'above' if second > 0 else 'below'} {what}"
        words += f", from {number(first, 2)}" * (abs(first) > abs(second) / 4)
    levels = own[sides.BEFORE], own[sides.AFTER], residual[sides.EFFECT]
    return Told(origins[signal], *levels, "relation", first, second, words)


def certain(record: np.void, seen: Observed, edges: Rows) -> Told:
    """A stuck value is in the readings alone, and what changed is their noise."""
    column = int(record["column"]) if record["kind"] == "stuck" else 0
    x = np.ascontiguousarray(seen.signals.readings[-1 if column == RESPONSE else column, seen.signals.own])
    figures = sides.compare(x[None], x[None], edges, sides.LEVELS_ONLY)[0, 0].tolist()
    levels = figures[sides.BEFORE], figures[sides.AFTER], figures[sides.EFFECT]
    sizes = figures[sides.FROM : sides.TO + 1] if record["kind"] == "stuck" else [np.nan, np.nan]
    return Told(column, *levels, record["kind"], sizes[0], sizes[1], record["detail"])


def _stands_alone(figures: list[float]) -> bool:
    is_far = figures[sides.KIND] == sides.LEVEL and abs(figures[sides.EFFECT]) > ON_ITS_OWN
    return is_far and figures[sides.SUPPORT] > 4 * CLEAR


def _moved(figures: list[float]) -> tuple[str, float, float]:
    kind = sides.KINDS[int(figures[sides.KIND])]
    first = sides.BEFORE if kind == "level" else sides.FROM
    return kind, figures[first], figures[first + 1]


def _under(own_kind: str, figures: list[float], told: Told) -> Told:
    """A waveform's level or size can move so far that this is the news, and not its shape."""
    if own_kind == "shape" and abs(told.effect) > 1:  # however slow its swings look
        words = f"level {moved(told.before, told.after)}"
        return told._replace(kind="level", from_value=told.before, to_value=told.after, detail=words)
    sizes = told.from_value, told.to_value
    if own_kind == "shape" and told.kind == "variance" and max(sizes) > 2 * min(sizes):
        return told
    what = f"{'waveform' if own_kind == 'shape' else own_kind} changed"
    return told._replace(
        kind=own_kind, detail=f"{what}; {told.detail}" if figures[sides.SUPPORT] > CLEAR else what
    )
