"""Clean and expect: from a window's rows to what the segmenter, the judge and the pictures are shown."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.findings import EPISODE, RESPONSE, Episodes
from cpstream.core.sample import Sample, Window
from cpstream.core.settings import Settings
from cpstream.engine.clean import episodes
from cpstream.engine.clean.stage import Signals, clean
from cpstream.engine.expect.stage import Expectation, expect, expect_response
from cpstream.engine.judge.excursions import View
from cpstream.engine.models import resolve
from cpstream.engine.models.base import Model, Steps
from cpstream.engine.segment.problem import is_calibrated, takes_rows_as_given
from cpstream.engine.timeline import Timeline

CLOSE = 0.15  # the share of a column's variance that the others may leave, for the rest to be segmented too
CURVED = 0.8  # of the straight lines' error, under which a response gets the smooth model
FAR = 2.0  # times the usual spread: where a fit is in more doubt, its residual is not heard


@dataclass(frozen=True)
class Observed:
    """Arrays are of all the rows that were kept, around the window too."""

    signals: Signals
    line: Timeline
    expectation: Expectation
    model: Model  # that segments the `sample`
    steps: Steps

    @cached_property
    def steady(self) -> Floats:
        """The signals, less their cycles."""
        columns, cyclic = self.signals.columns, self.expectation.cyclic
        if not any(cyclic):
            return columns
        return np.array(
            [_less(x, part.values) if part else x for x, part in zip(columns, cyclic, strict=True)]
        )

    @cached_property
    def residuals(self) -> dict[int, Floats]:
        """Of the signals that others explain."""
        return {
            j: np.where(fit.doubt < FAR, self.signals.columns[j] - fit.mean, np.nan)
            for j, fit in self.expectation.caused.items()
        }

    @cached_property
    def searched(self) -> list[tuple[int, bool]]:
        """For each column of the `sample`: its signal, and whether it is that signal's residual."""
        count, caused = len(self.signals.columns), self.expectation.caused
        if self.is_smooth:
            return [(count - 1, True)]
        close = [] if self.signals.rows.y is not None else [j for j in caused if caused[j].loss < CLOSE]
        return [(j, False) for j in range(count)] + [(j, True) for j in close]

    @property
    def is_smooth(self) -> bool:
        """Whether a response is segmented as its residual."""
        return self.signals.rows.y is not None and not (
            self.model.needs_response or self.model.accepts_response
        )

    @cached_property
    def sample(self) -> Sample:
        """The window's own rows, for the model."""
        own, given = self.signals.own, self.signals.rows
        rows = replace(given[own], names=given.names if len(self.searched) == len(given.names) else ())
        if given.y is not None and not self.is_smooth:
            both = (self.signals.columns if self.steps.cycles else self.steady)[:, own]
            return replace(rows, X=both[:-1].T, y=both[-1])
        X = np.array(
            [(self.residuals[j] if is_left else self.steady[j])[own] for j, is_left in self.searched]
        )
        if self.steps.counts:  # they cannot fall below zero, so their cycle is a factor
            counts = self.signals.columns[:, own]
            means = np.nansum(X, axis=1) / np.isfinite(X).sum(axis=1).clip(1)
            X = counts / np.maximum(1 + (counts - X) / np.maximum(means[:, None], 1e-300), 0.1)
        parts = [None if is_left else self.expectation.cyclic[j] for j, is_left in self.searched]
        if self.model.accepts_cell_weights and any(part and part.loudness is not None for part in parts):
            ones = np.ones(len(given))
            loudness = np.array(
                [ones if not part or part.loudness is None else part.loudness for part in parts]
            )
            rows = replace(
                rows, weights=(loudness[:, own] ** -2 * (1 if rows.weights is None else rows.weights)).T
            )
        return replace(rows, X=X.T, y=None)

    @cached_property
    def _spikes(self) -> list[episodes.Episode]:
        signals, found = self.signals, []
        for j, x in enumerate(signals.readings):
            if j not in signals.counters + signals.angles:
                part = self.expectation.cyclic[j]
                found += episodes.spikes(self.steady[j], x, part and part.loudness, j)
        return found

    def episodes(self, window: Window) -> Episodes:
        """In the window's own rows, as they were given."""
        if self.steps.genomic:
            return np.empty(0, EPISODE)
        kept, own, origins = self.signals.kept - window.start, self.signals.own, self.signals.origins
        found = episodes.absences(window)
        found += [
            (kept[max(start, own.start)], kept[min(stop, own.stop) - 1] + 1, kind, origins[j], peak, usual)
            for start, stop, kind, j, peak, usual in self._spikes
            if start < own.stop and stop > own.start
        ]
        return np.array(sorted(found), EPISODE)

    def views(self) -> list[View]:
        """Each signal as it is, less its cycles, and less what the others explain. A response has one."""
        views = []
        for j, x in enumerate(self.signals.columns):
            part, fit = self.expectation.cyclic[j], self.expectation.caused.get(j)
            if self.signals.rows.y is not None and self.signals.origins[j] != RESPONSE:
                continue
            if (
                self.signals.rows.y is None
                and fit
                and not any(k in self.expectation.caused for k in fit.causes)
            ):
                views.append(View(j, x, foretold=fit.mean))  # what its causes do is told of them
            elif self.signals.rows.y is None or not fit:
                views.append(View(j, x, foretold=part and part.values))
                views += (
                    [View(j, self.steady[j], removed=part.values, turn=round(part.cycle.rows))]
                    if part
                    else []
                )
            views += (
                [View(j, self.residuals[j], removed=fit.mean, unexplained=min(fit.loss, 0.999))]
                if fit
                else []
            )
        is_spike = np.zeros(self.signals.columns.shape, bool)
        for start, stop, _, j, *_ in self._spikes:
            is_spike[j, start:stop] = True
        return [
            one._replace(x=np.where(is_spike[one.column], np.nan, one.x)) if self._spikes else one
            for one in views
        ]


def _less(x: Floats, part: Floats) -> Floats:
    """Rounded far below any sensor's noise, or the errors of arithmetic would be segmented."""
    rest, grain = x - part, 1e-7 * np.ptp(part)
    origin = rest[np.isfinite(rest).argmax()]
    with np.errstate(over="ignore"):
        return origin + np.rint((rest - origin) / grain) * grain if grain else rest


def observe(window: Window, model: Model, settings: Settings) -> Observed:
    steps, has_response = _steps(model, settings, window.rows.y is not None), window.rows.y is not None
    signals = clean(window, steps, settings)
    line = Timeline.of(signals.rows)
    period = settings.period if steps.cycles or settings.period != "auto" else None
    if not has_response:
        return Observed(signals, line, expect(signals.columns, line, period, steps.thorough), model, steps)
    regressor = model.regressor(settings.random_state) if steps.thorough else None
    expectation = expect_response(signals.columns, line, period, regressor)
    fit = expectation.caused.get(len(signals.columns) - 1)
    if steps.thorough and fit and (regressor is not None or fit.loss < CURVED * fit.straight_loss):
        model = resolve("auto", has_response=False)
    # Cycles that the user names are taken from X and y alike, which keeps a regression's slopes.
    return Observed(signals, line, expectation, model, steps._replace(cycles=settings.period == "auto"))


def _steps(model: Model, settings: Settings, has_response: bool) -> Steps:
    """Under a count or a price, the loss alone decides the breaks. The exact search takes rows as given."""
    steps = (
        Steps(stuck=True, cycles=True, thorough=True)
        if has_response and settings.model == "auto"
        else model.unasked
    )
    if takes_rows_as_given(settings):
        return Steps(counts=steps.counts)
    return steps if is_calibrated(settings) else steps._replace(stuck=False, thorough=False)
