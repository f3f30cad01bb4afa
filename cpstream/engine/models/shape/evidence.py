"""Propose, place and weigh changes of waveform."""

from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.engine.models.evidence import Details, Evidence, Terms
from cpstream.engine.models.shape.graph import Graph, shortfall
from cpstream.engine.models.shape.links import Links

PRICE = 0.015  # the cohesion that a proposed break must add: about what chance gives in a window
# `benchmarks/shapes.py --calibrate` measures these two.
TAIL = 3.2  # unchanged rows show about exp(-z * z / TAIL) breaks with a shortfall of z
REDUNDANCY = 100.0  # the weight of links that tells as much of a break's row as one independent link would


class LinkEvidence(Evidence):
    def __init__(self, graph: Graph, terms: Terms) -> None:
        self.graph, self.terms, self.n_rows = graph, terms, int(graph.edges[-1])
        lengths = graph.edges - graph.edges[:, None]
        self.cohesion = np.where(lengths >= terms.min_size, graph.cohesion(), -np.inf)
        self.steps = np.concatenate([links.steps for links in graph.links])
        self._weighed: dict[tuple[int, int, int], tuple[float, int]] = {}
        self._placed: dict[tuple[int, int], tuple[int, int, int] | None] = {}

    def propose(self) -> Rows:
        """The partition with the most cohesion, less a price per break."""
        price, found = PRICE * np.sqrt(len(self.graph.links)), []
        for first, last in pairwise(self._bins(np.r_[0, self.terms.fixed, self.n_rows])):
            best, before = np.zeros(last + 1), np.full(last + 1, first)
            for stop in range(first + 1, last + 1):
                sums = best[first:stop] + self.cohesion[first:stop, stop] - price
                best[stop], before[stop] = sums.max(), first + sums.argmax()
            while (last := before[last]) > first:
                found.append(self.graph.edges[last])
        return self.place(np.union1d(self.terms.fixed, np.array(found, np.int64)))

    def place(self, breaks: Rows) -> Rows:
        edges = [0, *breaks.tolist(), self.n_rows]
        placed = [0]
        for row, stop in pairwise(edges[1:]):
            if row in self.terms.fixed:
                placed.append(row)
            elif where := self._where(placed[-1], stop):
                placed.append(where[0])
            elif self.terms.can_break[row]:
                placed.append(row)
        return np.array(placed[1:], np.int64)

    def weigh(self, breaks: Rows) -> Floats:
        return np.array([self._weigh(*around)[0] for around in self._around(breaks)])

    def describe(self, breaks: Rows) -> Details:
        lows, highs, columns = breaks.copy(), breaks.copy(), breaks.copy()
        for i, (start, row, stop) in enumerate(self._around(breaks)):
            columns[i] = self._weigh(start, row, stop)[1]
            if row not in self.terms.fixed and (where := self._where(start, stop)):
                lows[i], highs[i] = min(where[1], row), max(where[2], row)
        return Details(lows, highs, columns)

    def _around(self, breaks: Rows) -> list[tuple[int, int, int]]:
        edges = [0, *breaks.tolist(), self.n_rows]
        return list(zip(edges, edges[1:], edges[2:], strict=False))

    def _bins(self, rows: Rows) -> list[int]:
        return list(np.rint(self.graph.position(rows)).astype(int))

    def _weigh(self, start: int, row: int, stop: int) -> tuple[float, int]:
        """The evidence of a change in some column or a faint one in many, and the column with most."""
        first, cut, last = key = tuple(self._bins(np.array([start, row, stop])))
        if not first < cut < last:
            return -np.inf, -1
        if key not in self._weighed:
            counts = np.ascontiguousarray(self.graph.counts[:, first:last, first:last])
            scores = np.array([_evidence(each, cut - first) for each in counts])
            evidence = scores.max() - np.log(len(counts))
            if len(counts) > 1:
                together = _evidence(counts.sum(axis=0), cut - first)
                evidence = max(evidence, together) - np.log(2)
            self._weighed[first, cut, last] = evidence, int(scores.argmax())
        return self._weighed[first, cut, last]

    def _where(self, start: int, stop: int) -> tuple[int, int, int] | None:
        if (start, stop) not in self._placed:
            self._placed[start, stop] = self._locate(start, stop)
        return self._placed[start, stop]

    def _locate(self, start: int, stop: int) -> tuple[int, int, int] | None:
        """The row of one break between two others, and its 90% interval. None if there is no room."""
        rows = np.arange(start + self.terms.min_size, stop - self.terms.min_size + 1)
        rows = rows[self.terms.can_break[rows]]
        first, last = self._bins(np.array([start, stop]))
        sums = self.cohesion[first] + self.cohesion[:, last]
        if not len(rows) or sums.max() == -np.inf:
            return None
        guess = self.graph.edges[sums.argmax()]
        votes = sum(_votes(links, start, guess, stop) for links in self.graph.links)
        odds = np.cumsum(votes)[rows - start - 1] / REDUNDANCY
        chances = np.cumsum(np.exp(odds - odds.max()))
        low, row, high = rows[chances.searchsorted(chances[-1] * np.array([0.05, 0.5, 0.95]))]
        for step in np.intersect1d(self.steps, rows[(rows >= low) & (rows <= high)]):
            row = step
        return row, low, high


def _evidence(counts: Floats, cut: int) -> float:
    z = shortfall(counts, cut)
    return z * abs(z) / TAIL


def _votes(links: Links, start: int, guess: int, stop: int) -> Floats:
    """For each row, the log odds that it lies before the break, given the sides of its neighbours."""
    near = slice(*links.rows.searchsorted([start, stop]))
    inside = (links.others[near] >= start) & (links.others[near] < stop)
    rows, weights = links.rows[near][inside], links.weights[near][inside]
    sides = (links.others[near][inside] >= guess).astype(np.int64)
    table = np.bincount(2 * (rows >= guess) + sides, weights, 4).reshape(2, 2) + 1.0
    # A few links go astray even across the plainest break.
    chances = 0.98 * table / table.sum(axis=1, keepdims=True) + 0.02 * table.sum(axis=0) / table.sum()
    votes = np.bincount(rows - start, weights * np.log(chances[0] / chances[1])[sides], stop - start)
    return votes.astype(float)
