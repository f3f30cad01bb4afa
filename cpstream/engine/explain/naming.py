"""The kind of each break, its size in the data's units, and a phrase that says so."""

import numpy as np

from cpstream.core.arrays import Rows
from cpstream.core.findings import Breaks
from cpstream.core.wording import duration, moved, number
from cpstream.engine.explain import sides
from cpstream.engine.explain.comparison import CHANGED, LEVELS_ONLY, Comparison
from cpstream.engine.prepare import signals
from cpstream.engine.prepare.stage import Prepared

Naming = tuple[str, float, float, str]  # the kind, from_value, to_value and detail

NAMED = ["column", "before", "after", "effect", "kind", "from_value", "to_value", "detail"]
ON_ITS_OWN = 3.0  # noise deviations: a column that moves so far needs no others to show it
_NOUNS = {"level": "level", "variance": "noise", "trend": "slope", "dependence": "autocorrelation"}


def name(breaks: Breaks, prepared: Prepared, comparison: Comparison, own_kind: str | None) -> None:
    """`own_kind` is that of a model which sees changes of any kind.

    A break that has a kind keeps it, and one that has an `after` is a level that settles there.
    """
    tops, records = comparison.tops, []
    columns = [prepared.origins[top] for top in tops]
    figures = [comparison.figures[column, k].tolist() for k, column in enumerate(columns)]
    facts = zip(tops, columns, figures, breaks["after"].tolist(), breaks["kind"].tolist(), strict=True)
    for k, (top, column, own, settled, kind) in enumerate(facts):
        if settled == settled and top == column:
            own[sides.KIND], own[sides.AFTER] = sides.LEVEL, settled
        if own_kind == "shape" and abs(own[sides.EFFECT]) > 1:  # however slow its swings look
            own[sides.KIND] = sides.LEVEL
        if column in prepared.angles:
            own[sides.BEFORE] %= 360
            own[sides.AFTER] %= 360
        if kind == "stuck":
            own = _stuck(prepared, column, comparison.edges[k : k + 3])
            naming = kind, own[sides.FROM], own[sides.TO], breaks["detail"][k]
        elif kind and not (kind == "cycle" and _dwarfs_cycle(own, breaks[k])):
            naming = breaks[NAMED[4:]][k].item()
        elif top != column and column not in prepared.angles and not _stands_alone(own):
            residual = comparison.figures[top, k].tolist()
            own[sides.EFFECT], naming = residual[sides.EFFECT], _relation(residual)
        else:
            naming = _plain(prepared, column, own)
            naming = _under(own_kind, own, naming) if own_kind else naming
        records.append((column, own[sides.BEFORE], own[sides.AFTER], own[sides.EFFECT], *naming))
    for field, values in zip(NAMED, zip(*records, strict=True), strict=True):
        breaks[field] = values


def _dwarfs_cycle(figures: list[float], record: np.void) -> bool:
    """A level that moves by more than its cycle ever swings is the news, though the cycle changed with it."""
    swing = max(record["from_value"], record["to_value"])
    return _stands_alone(figures) and bool(abs(figures[sides.AFTER] - figures[sides.BEFORE]) > 2 * swing)


def _stands_alone(figures: list[float]) -> bool:
    is_far = figures[sides.KIND] == sides.LEVEL and abs(figures[sides.EFFECT]) > ON_ITS_OWN
    return is_far and figures[sides.SUPPORT] > 4 * CHANGED


def _moved(figures: list[float]) -> tuple[str, float, float]:
    kind = sides.KINDS[int(figures[sides.KIND])]
    first = sides.BEFORE if kind == "level" else sides.FROM
    return kind, figures[first], figures[first + 1]


def _plain(prepared: Prepared, column: int, figures: list[float]) -> Naming:
    kind, before, after = _moved(figures)
    if before != before or after != after:
        return kind, before, after, "values began or ended"
    words = f"{_NOUNS[kind]} {moved(before, after)}" + (" a row" if kind == "trend" else "")
    if kind == "level" and column in prepared.counters:
        times = prepared.sample.local_times
        words = (
            f"rate {moved(before, after)} per {'row' if times is None else duration(signals.spacing(times))}"
        )
    elif kind == "level" and column in prepared.angles:
        words = f"direction turned from {before:.0f}° to {after:.0f}°"
    return kind, before, after, words


def _under(own_kind: str, figures: list[float], plain: Naming) -> Naming:
    """A waveform's level or size can move so far that this is the news, and not its shape."""
    kind, before, after, words = plain
    is_clear = figures[sides.SUPPORT] > CHANGED
    is_far = (
        abs(figures[sides.EFFECT]) > 1
        if kind == "level"
        else kind == "variance" and max(before, after) > 2 * min(before, after)
    )
    if own_kind == "shape" and is_far:
        return plain
    what = f"{'waveform' if own_kind == 'shape' else own_kind} changed"
    return own_kind, before, after, f"{what}; {words}" if is_clear else what


def _relation(residual: list[float]) -> Naming:
    kind, before, after = _moved(residual)
    if kind != "level":
        words = f"{_NOUNS[kind]} against the columns that it follows {moved(before, after)}"
        return "relation", before, after, words
    how = f"{number(abs(after - before))} {'above' if after > before else 'below'}"
    return "relation", 0.0, after - before, f"moved {how} the columns that it used to follow"


def _stuck(prepared: Prepared, column: int, edges: Rows) -> list[float]:
    """The stuck values are in the readings alone. What changed is their noise."""
    x = prepared.readings[column : column + 1]
    figures, traits = sides.compare(x, x, edges, LEVELS_ONLY)
    return [*figures[0, 0, : sides.FROM], *traits[0, :, sides.VARIANCE, 0]]
