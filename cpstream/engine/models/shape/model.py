"""The model `shape`, and its loss."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from cpstream.core.arrays import Floats, Rows
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Model, Scorer, Steps
from cpstream.engine.models.batched import BatchedScorer
from cpstream.engine.models.evidence import Evidence, Terms
from cpstream.engine.models.folds import Folds
from cpstream.engine.models.shape.evidence import LinkEvidence
from cpstream.engine.models.shape.graph import Graph
from cpstream.engine.models.shape.links import link


@dataclass(frozen=True)
class Shape(Model):
    """A waveform that recurs. A segment is good if its subsequences find their neighbours within it."""

    name = "shape"
    kinds = ("shape", "level", "variance")
    unasked = Steps(counters=True, stuck=True)
    needs_outside = True
    accepts_missing = True

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        rng = np.random.default_rng(random_state)
        return _LinkScorer(Graph([link(column, rng) for column in sample.X.T], len(sample)))


class _LinkScorer(BatchedScorer):
    """A row's loss is minus its share of the training rows' links, times the number of rows.

    That estimates the ratio of the segment's density to the window's, as a classifier's chance does.
    """

    min_size = 50
    buffer = 0  # no link joins subsequences that overlap, so each has a buffer of its own width

    def __init__(self, graph: Graph) -> None:
        self.graph, self.n_rows = graph, len(graph.bin_of)

    def evidence(self, terms: Terms) -> Evidence:
        return LinkEvidence(self.graph, terms)

    def candidates(self) -> Rows:
        return self.graph.edges[1:-1]

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        sizes = np.diff(self.graph.edges)
        links = self.graph.counts @ (np.bincount(self.graph.bin_of[train], minlength=len(sizes)) / sizes)
        shares = (links / np.maximum(links.sum(axis=1, keepdims=True), 1)).sum(axis=0) / sizes
        return -self.n_rows * shares[self.graph.bin_of[test], None, None]

    def blockwise(self, blocks: Rows, in_sample: bool) -> Floats:
        start, stop, low, high, gap_low, gap_high = self.graph.position(blocks.T)
        ends, signs = np.array([start, gap_low, gap_high, stop]), np.array([-1, 1, -1, 1])
        shares = np.zeros(len(blocks))
        for totals in self.graph.totals:
            # The training rows' links to the rows before `low`, to those before `high`, and to all.
            below, upto, whole = (
                signs @ map_coordinates(totals, np.broadcast_arrays(ends, edge), order=1, mode="nearest")
                for edge in (low, high, len(totals) - 1.0)
            )
            shares += (upto - below) / np.maximum(whole, 1)
        return -self.n_rows * shares[:, None]

    def interleaved(self, starts: Rows, stops: Rows, count: int) -> Floats:
        return Scorer.cross_fitted(self, starts, stops, Folds(count, interleaved=True))[..., 0]
