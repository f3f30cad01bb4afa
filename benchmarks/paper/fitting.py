"""The paper's settings, and a series whose fits serve every method that runs on it."""

from dataclasses import replace
from functools import cache

from cpstream.core.runtime.parallel import serial_algebra
from cpstream.core.settings import Settings
from cpstream.engine.segment.problem import bind, is_calibrated
from cpstream.engine.segment.propose import Searcher
from cpstream.engine.segment.stage import NO_ROWS, _breaks, _tuned
from cpstream.ui.python.inputs import gather

PAPER = {"min_size": 50, "split": "interleaved"}
REGRESSION = PAPER | {"prewhiten": False, "coverage": 0.65}  # the authors' 0.8 takes three times as long
LAMBDAS = [16, 11, 8, 5.5, 4, 2.8, 2, 1.4, 1]
SEARCHING = ("method", "search", "penalty", "n_breaks")  # the settings that leave the fits as they are


class Series:
    """Gives the breaks of `detect`, but fits nothing twice, and does not describe them."""

    def __init__(self, data, model, **settings):
        self.sample, self.model, self.settings = gather(*data).sample, model, settings
        self._problems = {}

    def breaks(self, place=None, **settings):
        """`place` is the grid value of the methods `in` and `cf`."""
        problem = self.problem(**settings)
        with serial_algebra():
            problem = _tuned(problem) if place is None else problem.at(place)
            return _breaks(problem).rows if is_calibrated(problem.settings) else Searcher(problem).breaks()

    def problem(self, **settings):
        settings = self.settings | settings
        key = frozenset(item for item in settings.items() if item[0] not in SEARCHING)
        settings = Settings(**settings)
        if key not in self._problems:
            self._problems[key] = _remembering(bind(self.sample, self.model, settings, NO_ROWS))
        known = self._problems[key]
        if not known.halves and (settings.method == "in-ho" or settings.penalty == "holdout"):
            _remembering(known.half())
        return _under(known, settings)


def _under(problem, settings):
    loss, halves = replace(problem.loss, method=settings.method), problem.halves
    return replace(problem, settings=settings, loss=loss, halves=[_under(half, settings) for half in halves])


def _remembering(problem):
    fits, known = problem.loss.fits, {}
    segments = fits.segments

    def remembered(basis, starts, stops):
        key = basis, starts.tobytes(), stops.tobytes()
        if key not in known:
            known[key] = segments(basis, starts, stops)
        return known[key]

    fits.segments, fits.rows = remembered, cache(fits.rows)
    return problem
