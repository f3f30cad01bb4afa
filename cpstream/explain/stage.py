"""Explain a window's breaks: the kind of each, its size in the data's units, and a phrase that says so."""

from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.findings import RESPONSE, Breaks
from cpstream.core.settings import Settings
from cpstream.core.wording import duration, moved, number
from cpstream.explain import regression, sides, traits
from cpstream.explain.ordinary import standing
from cpstream.explain.regression import Coefficients
from cpstream.explain.sides import KINDS, compare
from cpstream.prepare import signals
from cpstream.prepare.stage import Prepared

CHANGED = 25.0  # squared standard errors, from which a column other than the top one has changed too
ON_ITS_OWN = 3.0  # noise deviations: a column that moves so far needs no others to show it
_NOUNS = {"level": "level", "variance": "noise", "trend": "slope", "dependence": "autocorrelation"}
_LEVELS_ONLY = np.array([1, 0, 0, 0])


def explain(
    prepared: Prepared, breaks: Breaks, kinds: tuple[str, ...], fit: Coefficients | None, settings: Settings
) -> Breaks:
    """`kinds` are those that the model may name. A break that has a kind already keeps it.

    A break's `column` is that of `prepared.steady` with the most evidence, or negative if that is unknown.
    """
    explainer = _Explainer(prepared, kinds, fit)
    if settings.min_change is not None and settings.n_breaks is None:
        breaks = explainer.large_enough(breaks, np.array(settings.min_change, dtype=float))
    if not len(breaks):
        return breaks
    return explainer.columns(breaks) if prepared.sample.y is None else explainer.regression(breaks)


class _Explainer:
    def __init__(self, prepared: Prepared, kinds: tuple[str, ...], fit: Coefficients | None) -> None:
        self.prepared, self.sample, self.fit = prepared, prepared.sample, fit
        # A model with a kind of its own may have seen any change.
        self.own_kind = None if kinds[0] in KINDS else kinds[0]
        self.allowed = np.array([bool(self.own_kind) or kind in kinds for kind in KINDS], np.int64)
        self.n_given = len(prepared.readings)

    def columns(self, breaks: Breaks) -> Breaks:
        edges = self._edges(breaks)
        figures, of_segments = self._compare(edges)
        self._weigh_against_habits(breaks, figures, edges)
        by_break, records = figures.transpose(1, 0, 2), []
        for k, (kind, column, *told) in enumerate(
            breaks[["kind", "column", "from_value", "to_value", "detail"]].tolist()
        ):
            searched = column if column >= 0 else int(by_break[k, :, sides.SUPPORT].argmax())
            column = self.prepared.origins[searched]
            own = self._stuck(column, edges[k : k + 3]) if kind == "stuck" else by_break[k, column].tolist()
            effect = own[sides.EFFECT]
            is_plain = own[sides.KIND] == sides.LEVEL and abs(effect) > ON_ITS_OWN
            if kind == "stuck":
                told[:2] = own[sides.FROM :]
            elif not kind and searched != column and column not in self.prepared.angles and not is_plain:
                effect = by_break[k, searched, sides.EFFECT]
                kind, *told = _relation(by_break[k, searched].tolist())
            elif not kind:
                kind, *told = self._phrase(own, column)
            records.append((kind, column, own[sides.BEFORE], own[sides.AFTER], effect, *told))
        breaks[["kind", "column", "before", "after", "effect", "from_value", "to_value", "detail"]] = records
        traits.attach(
            breaks, figures[: self.n_given], of_segments[: self.n_given], edges, self.prepared.names
        )
        return breaks

    def _weigh_against_habits(self, breaks: Breaks, figures: Floats, edges: Rows) -> None:
        """A break is ordinary if it is so in each changed column. Where noise wanders, it is less sure."""
        support, is_certain = figures[..., sides.SUPPORT], breaks["kind"] != ""
        searched = np.where(breaks["column"] >= 0, breaks["column"], support.argmax(axis=0))
        changed = (support > CHANGED) | (np.arange(len(support))[:, None] == searched)
        heights, misfits = np.where(is_certain, np.inf, 0.0), np.zeros(len(breaks), bool)
        weights = self.sample.weights
        for j in np.flatnonzero(changed.any(axis=1)):
            if not (changed[j] & (heights < np.inf)).any():
                continue
            precisions = weights if weights is None or weights.ndim == 1 else weights[:, j]
            is_step = is_certain | (figures[j, :, sides.KIND] == sides.LEVEL)
            found = standing(self.prepared.steady[j], precisions, self.sample.local_times, edges, is_step)
            heights = np.where(changed[j], np.maximum(heights, found.heights if found else np.inf), heights)
            misfits |= changed[j] & bool(found and found.misfits)
        breaks["ordinary"] = heights <= 1
        if (doubtful := misfits | (heights <= 1)).any():
            # Its own contrasts reach a height of 1 in about one window of ten, and have a heavy tail.
            confidence = np.exp(-0.1 / np.maximum(heights, 0.1) ** 6)
            breaks["confidence"][doubtful] = np.minimum(breaks["confidence"], confidence)[doubtful]

    def large_enough(self, breaks: Breaks, least: Floats) -> Breaks:
        """Drop the changes of level under `min_change`, smallest first, as a merger moves levels nearby."""
        while len(breaks):
            sizes = np.where(breaks["kind"] == "", self._sizes(breaks, np.maximum(least, 1e-300)), np.inf)
            padded = np.r_[np.inf, sizes, np.inf]
            if not (small := (sizes < 1) & (sizes < padded[:-2]) & (sizes <= padded[2:])).any():
                break
            breaks = breaks[~small]
        return breaks

    def _sizes(self, breaks: Breaks, least: Floats) -> Floats:
        """Each break's largest change of level over the least that counts; infinite for other kinds."""
        edges = self._edges(breaks)
        if self.sample.y is not None:
            figures = self._response(edges)
            levels = abs(figures[:, sides.AFTER] - figures[:, sides.BEFORE])
            moves = [
                regression.moved_predictions(self.sample, self.fit, *edges[k : k + 3])
                for k in range(len(breaks))
            ]
            return (
                np.array([level if move is None else move for level, move in zip(levels, moves, strict=True)])
                / least.min()
            )
        figures = self._compare(edges)[0]
        support = figures[..., sides.SUPPORT]
        changed: Mask = (support > CHANGED) | (support == support.max(axis=0))
        least = np.broadcast_to(least, self.n_given)[self.prepared.origins]
        with np.errstate(over="ignore"):
            sizes = (
                np.nan_to_num(abs(figures[..., sides.AFTER] - figures[..., sides.BEFORE])) / least[:, None]
            )
        return (np.where(changed, np.where(figures[..., sides.KIND] == sides.LEVEL, sizes, np.inf), 0)).max(
            axis=0
        )

    def _edges(self, breaks: Breaks) -> Rows:
        return np.concatenate([[0], breaks["row"], [len(self.sample)]])

    def _compare(self, edges: Rows) -> tuple[Floats, Floats]:
        prepared = self.prepared
        figures, of_segments = compare(prepared.steady, prepared.readings, edges, self.allowed)
        for j in prepared.angles:
            x, centre = prepared.readings[j].copy(), 0.0
            for start, stop in pairwise(edges):  # each segment turns the short way from the last
                centre += (signals.direction(x[start:stop]) - centre + 180) % 360 - 180
                x[start:stop] = signals.about(x[start:stop], centre)
            figures[np.equal(prepared.origins, j)] = compare(x[None], x[None], edges, self.allowed)[0]
        return figures, of_segments

    def _phrase(self, figures: list[float], column: int) -> tuple[str, float, float, str]:
        """The kind, its values before and after, and the words for them."""
        if column in self.prepared.angles:
            figures[sides.BEFORE], figures[sides.AFTER] = (
                figures[sides.BEFORE] % 360,
                figures[sides.AFTER] % 360,
            )
        kind, before, after = _moved(figures)
        words = f"{_NOUNS[kind]} {moved(before, after)}" + (" a row" if kind == "trend" else "")
        if kind == "level" and column in self.prepared.counters:
            times = self.sample.local_times
            unit = "row" if times is None else duration(signals.spacing(times))
            words = f"rate {moved(before, after)} per {unit}"
        elif kind == "level" and column in self.prepared.angles:
            words = f"direction turned from {before:.0f}° to {after:.0f}°"
        if self.own_kind and not (self.own_kind == "shape" and _is_plain(figures)):
            what = f"{'waveform' if self.own_kind == 'shape' else self.own_kind} changed"
            return (
                self.own_kind,
                before,
                after,
                f"{what}; {words}" if figures[sides.SUPPORT] > CHANGED else what,
            )
        return kind, before, after, words

    def _stuck(self, column: int, edges: Rows) -> list[float]:
        """The stuck values are in the readings alone. What changed is their noise."""
        x = self.prepared.readings[column : column + 1]
        figures, of_segments = compare(x, x, edges, _LEVELS_ONLY)
        return [*figures[0, 0, : sides.FROM], *of_segments[0, :, sides.VARIANCE, 0]]

    def _response(self, edges: Rows) -> Floats:
        y = np.array(self.sample.y)[None]
        return compare(y, y, edges, _LEVELS_ONLY)[0][0]

    def regression(self, breaks: Breaks) -> Breaks:
        edges, records = self._edges(breaks), []
        for k, level in enumerate(
            self._response(edges)[:, [sides.BEFORE, sides.AFTER, sides.EFFECT]].tolist()
        ):
            slope = regression.moved_slope(self.sample, self.fit, *edges[k : k + 3])
            column, before, after, effect = slope or (RESPONSE, *level)
            detail = f"{'coefficient' if slope else 'level'} {moved(before, after)}"
            records.append(("coefficients", column, before, after, effect, before, after, detail))
        breaks[["kind", "column", "before", "after", "effect", "from_value", "to_value", "detail"]] = records
        return breaks


def _moved(figures: list[float]) -> tuple[str, float, float]:
    kind = KINDS[int(figures[sides.KIND])]
    first = sides.BEFORE if kind == "level" else sides.FROM
    return kind, figures[first], figures[first + 1]


def _is_plain(figures: list[float]) -> bool:
    """Whether a waveform's level or size moved so far that this is the news, and not its shape."""
    kind, before, after = _moved(figures)
    is_far = {
        "level": abs(figures[sides.EFFECT]) > 1,
        "variance": max(before, after) > 2 * min(before, after),
    }
    return figures[sides.SUPPORT] > CHANGED and is_far.get(kind, False)


def _relation(residual: list[float]) -> tuple[str, float, float, str]:
    kind, before, after = _moved(residual)
    if kind == "level":
        how = f"{number(abs(after - before))} {'above' if after > before else 'below'}"
        return "relation", 0.0, after - before, f"moved {how} the columns that it used to follow"
    return (
        "relation",
        before,
        after,
        f"{_NOUNS[kind]} against the columns that it follows {moved(before, after)}",
    )
