"""The model of copy number: levels among wild bins and waves, down to events of two bins."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cpstream.core.arrays import Floats, Rows, edges_of
from cpstream.core.errors import InputError
from cpstream.core.sample import Sample
from cpstream.engine.genome.arms import spacing_odds
from cpstream.engine.genome.intervals import propose, summed
from cpstream.engine.genome.noise import CLIP, Noise, Track, doubts_of, learn, track_of
from cpstream.engine.genome.weighing import FORESEEN, locate, prune, weigh
from cpstream.engine.models.base import Scorer, Steps
from cpstream.engine.models.columnwise.levels import LevelScorer
from cpstream.engine.models.columnwise.prefix_models import Mean
from cpstream.engine.models.evidence import Details, Evidence, Terms

_MANY = 16  # breaks in a window. More earn no more credit, or false ones would grow with them.


@dataclass(frozen=True)
class CopyNumber(Mean):
    """A level that wild bins and waves do not move."""

    clip: float = CLIP  # a bin this many standard deviations beyond both its neighbours is drawn back
    least_waves: float = 0.001  # the variance of even a calm profile's waves, against that of its noise

    name = "copy_number"
    unasked = Steps(genomic=True)

    def __post_init__(self) -> None:
        if not (self.clip > 0 and self.least_waves > 0):
            raise InputError(
                f"clip and least_waves must be above 0, but are {self.clip} and {self.least_waves}."
            )

    def prepare(self, sample: Sample, period: Any) -> Sample:
        columns = _columns(sample, float(self.clip))
        X = np.full(sample.X.shape, np.nan, order="F")
        for x, column in zip(X.T, columns, strict=True):
            x[column.track.rows] = column.tame + column.track.centre
        fields: dict[str, Any] = vars(sample) | {"X": X, "columns": columns}
        return _Tamed(**fields)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        return _BinScorer(sample, self)


@dataclass(frozen=True)
class _Column:
    track: Track
    noise: Noise
    tame: Floats


@dataclass(frozen=True)
class _Tamed(Sample):
    """A sample that keeps what was learned while its wild bins were tamed."""

    columns: tuple[_Column, ...] = ()


def _columns(sample: Sample, clip: float) -> tuple[_Column, ...]:
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    columns = []
    for j, name in enumerate(sample.names or [""] * sample.X.shape[1]):
        track = track_of(sample.X[:, j], weights[:, j] if weights.ndim == 2 else weights, name)
        known = (sample.genome or {}).get(name)
        columns.append(_Column(track, *learn(track, clip, Noise.of(known) if known else None)))
    return tuple(columns)


class _BinScorer(LevelScorer):
    min_size = 2

    def __init__(self, sample: Sample, model: CopyNumber) -> None:
        super().__init__(sample)
        self._given, self._model = sample, model

    def evidence(self, terms: Terms) -> Evidence:
        given, model = self._given, self._model
        columns = given.columns if isinstance(given, _Tamed) else _columns(given, float(model.clip))
        starts = given.times if given.local_times is None else None
        prior = np.zeros(len(given)) if starts is None else spacing_odds(starts)
        return _IntervalEvidence(columns, terms, float(model.least_waves), prior)


class _IntervalEvidence(Evidence):
    def __init__(self, columns: tuple[_Column, ...], terms: Terms, least_waves: float, prior: Floats) -> None:
        self._n_rows, self._prior = len(terms.can_break), prior
        self._untamed, tame, weights = np.zeros((3, len(columns), self._n_rows))
        for j, column in enumerate(columns):
            rows, size = column.track.rows, column.noise.size
            self._untamed[j, rows], tame[j, rows] = column.track.values / size, column.tame / size
            weights[j, rows] = column.track.weights
        self._bins = summed(tame, weights, terms.can_break, max(int(terms.min_size), 2))
        self._doubts = doubts_of([c.noise for c in columns], [c.track.centre for c in columns], least_waves)
        self._is_fixed = np.zeros(self._n_rows + 1, bool)
        self._is_fixed[terms.fixed] = True
        self._least, self._fixed = terms.least, terms.fixed
        offers = np.union1d(propose(self._bins, edges_of(terms.fixed[:0], self._n_rows)), terms.fixed)
        self._found = self._pruned(offers)
        # Where breaks are many, one more is less of a surprise. With none, the false alarm rate is as asked.
        self._credit = float(np.log1p(2 * min(int((~self._is_fixed[self._found]).sum()), _MANY)))
        if self._credit:
            self._least -= self._credit
            self._found = self._pruned(offers)

    def propose(self) -> Rows:
        return self.place(np.union1d(self._found, self._fixed))

    def place(self, breaks: Rows) -> Rows:
        placed = self._located(breaks)[1]
        # A break that has moved has other levels on its sides.
        return placed if (placed == breaks).all() else self._located(placed)[1]

    def weigh(self, breaks: Rows) -> Floats:
        evidence = weigh(self._bins, self._doubts, edges_of(breaks, self._n_rows))[0]
        # An event that spans a centromere is weighed whole.
        if not (is_step := ~self._is_fixed[breaks] | (evidence + FORESEEN >= self._least)).all():
            evidence[is_step] = weigh(self._bins, self._doubts, edges_of(breaks[is_step], self._n_rows))[0]
        return evidence + self._credit

    def describe(self, breaks: Rows) -> Details:
        lows, _, highs = self._located(breaks)
        columns = weigh(self._bins, self._doubts, edges_of(breaks, self._n_rows))[1]
        return Details(np.minimum(lows, breaks), np.maximum(highs, breaks), columns)

    def _pruned(self, edges: Rows) -> Rows:
        return prune(self._bins, self._doubts, edges, self._is_fixed, self._least, FORESEEN)[1:-1]

    def _located(self, breaks: Rows) -> Rows:
        return locate(
            self._bins,
            self._untamed,
            self._doubts,
            edges_of(breaks, self._n_rows),
            self._is_fixed,
            self._prior,
        )
