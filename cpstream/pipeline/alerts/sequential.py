"""Test a column's newest rows for a jump, against the noise of the segment before them.

The statistic is that of FOCuS (Romano, Eckley, Fearnhead and Rigaill, 2023): the log likelihood ratio of a
jump of any size at any recent row. FOCuS is told the noise. Here its line, memory and tails are learned.
"""

import math
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats

NEWEST = 160  # rows in which a jump may start. The search for breaks finds older ones as soon.
_FEWEST_EARLIER, _MANY = 150, 800  # rows
_SPELL = 40  # rows, of which normal noise has twice its variance once in 5,000
_SPIKE = 3  # rows: what comes back so soon is no jump
_MOST_LAGS = 12
_SUDDEN = 6.0  # mean steps
_PER_LOOK = 4.0  # normal noise passes h about 2 exp(-h) times a row; the rest is slack for what is learned


class Jump(NamedTuple):
    age: int  # the rows since it, the first of the new level included
    size: float
    evidence: float  # a log likelihood ratio


def threshold(rate: float) -> float:
    """The evidence that steady noise shows at most `rate` times a row, however often it is looked at."""
    return math.log(_PER_LOOK / rate)


def newest_jump(x: Floats, precisions: Floats | None, least: float) -> Jump | None:
    """The likeliest jump, if it has the `least` evidence. `x` starts with a segment, and may miss values."""
    rows = np.flatnonzero(np.isfinite(x) if precisions is None else np.isfinite(x) & (precisions > 0))
    n_earlier = len(rows) - min(NEWEST, len(rows) // 4)
    if n_earlier < _FEWEST_EARLIER or (values := _without_spikes(x[rows], n_earlier)) is None:
        return None
    unit = np.ptp(values[:n_earlier]) or math.inf
    plain = (values - values[:n_earlier].mean()) / unit
    # Skewed noise is louder where it is high, which no linear filter undoes.
    even = _normal_scores(plain, plain[:n_earlier]) if _is_skewed(plain[:n_earlier]) else plain
    noise, slope = _about_line(even, n_earlier)
    noise = noise if precisions is None else noise * np.sqrt(precisions[rows])
    if not abs(noise[:n_earlier]).max() > 1e-9:  # there is none to test against
        return None
    test = _Test(noise, n_earlier, bool(slope))
    age, evidence = test.likeliest(least)
    if evidence < least:
        return None
    deviations = unit * _about_line(plain, n_earlier)[0]
    has_wandered = test.whitening.sum() < 0.2  # so the level before the jump is that of the row before it
    size = deviations[-age:].mean() - deviations[-age - 1] * has_wandered
    return Jump(len(x) - int(rows[-age]), float(size), evidence)


class _Test:
    """The rows' shocks under an autoregression that is fitted to the earlier ones."""

    def __init__(self, noise: Floats, n_earlier: int, is_sloped: bool) -> None:
        self.n_earlier, self.whitening = n_earlier, _whitening(noise[:n_earlier])
        shocks, n_newest = np.convolve(noise, self.whitening, "valid"), len(noise) - n_earlier
        spread = math.sqrt(shocks[:-n_newest] @ shocks[:-n_newest] / (len(shocks) - n_newest))
        self.noise, self.earlier, self.newest = (
            noise / spread,
            shocks[:-n_newest] / spread,
            shocks[-n_newest:] / spread,
        )
        self.trace = np.full(n_newest, self.whitening.sum())  # what a jump of 1 adds to the shocks
        self.trace[: len(self.whitening)] = self.whitening.cumsum()
        # The line's own error counts as noise, the more so the further it is drawn out.
        lever = 1 + 12 * (0.5 + (n_newest - np.arange(n_newest) / 2) / n_earlier) ** 2 * is_sloped
        self.variances = (self.trace**2).cumsum() + self.trace.cumsum() ** 2 * lever / n_earlier

    def likeliest(self, least: float) -> tuple[int, float]:
        """The age of a jump, and its evidence."""
        if self._ratios().max() < least / 2:  # nearly every look ends here
            return 0, 0.0
        if not _is_normal(self.earlier):
            earlier, newest = (_normal_scores(each, self.earlier) for each in (self.earlier, self.newest))
            self.earlier, self.newest = earlier - earlier.mean(), newest - earlier.mean()
        ratios = self._ratios()
        return (age := int(ratios.argmax()) + 1), self._discounted(ratios[age - 1], age)

    def _ratios(self) -> Floats:
        """By age, from 1."""
        ratios = np.convolve(self.newest[::-1], self.trace)[: len(self.trace)] ** 2 / (2 * self.variances)
        ratios[:_SPIKE] = 0
        return ratios

    def _discounted(self, ratio: float, age: int) -> float:
        """For all that the model may have got wrong."""
        trace, n, n_lags = self.trace[:age], self.n_earlier, len(self.whitening) - 1
        # The same contrast in the earlier rows: wander shows in its mean square, and bursts in its largest.
        contrasts = np.correlate(self.earlier, trace / math.sqrt(trace @ trace)) ** 2
        usual, largest = contrasts.mean(), contrasts.max() / (2 * math.log(len(contrasts)))
        ratio /= max(1.0, usual, largest**1.5, self._loudness(age))
        # What the filter may have left of the memory, by the variance and the bias of its sum.
        doubt = (2 * abs(self.whitening.sum()) + 50 / n) * n_lags / n
        ratio /= 1 + doubt * (trace @ self.noise[-age - 1 : -1]) ** 2 / self.variances[age - 1]
        # As for Student's t. Unless many rows bear out a simple model, a stretch like the jump's counts once.
        stretch = trace.sum() ** 2 / (trace @ trace)
        is_simple = n_lags < 2 and n >= _MANY and usual < 1 + 3 * math.sqrt(stretch / n)
        freedom = n / (2 + n_lags + stretch * (not is_simple))
        return freedom / 2 * math.log1p(2 * ratio / freedom)

    def _loudness(self, age: int) -> float:
        """The variance of the newest shocks, or of the loudest earlier spell, if clearly above 1."""
        steps = np.diff(self.newest[-age - _SPELL :])
        lately = (np.median(abs(steps)) / 0.954) ** 2 / (1 + 5 / math.sqrt(len(steps)))
        loudest = (self.earlier[len(self.earlier) % _SPELL :] ** 2).reshape(-1, _SPELL).mean(axis=1).max()
        return max(lately, loudest * (loudest > 2.2))


def _without_spikes(x: Floats, n_earlier: int) -> Floats | None:
    """The last rows are judged by the median of the last few, so a new level counts once it has lasted."""
    steps = abs(x[1:] - x[:-1])
    if not (moves := np.count_nonzero(steps[: n_earlier - 1])):
        return None
    if steps.max() <= (limit := _SUDDEN * steps[: n_earlier - 1].sum() / moves):
        return x
    middles = np.sort(np.lib.stride_tricks.sliding_window_view(x, 2 * _SPIKE + 1))[:, _SPIKE]
    middles = np.pad(middles, _SPIKE, mode="edge")
    return np.where(abs(x - middles) > 0.7 * limit, middles, x)


def _about_line(x: Floats, n_earlier: int) -> tuple[Floats, float]:
    """All rows less the level of the earlier ones, and less their slope if they have one."""
    x, t = x - x[:n_earlier].mean(), np.arange(len(x)) - (n_earlier - 1) / 2
    span = (n_earlier**3 - n_earlier) / 12
    slope = x[:n_earlier] @ t[:n_earlier] / span
    clear = 25 if (x[1:] == x[:-1]).any() else 6  # a false slope would rank equal values by their time
    if slope**2 * span < clear * (x[:n_earlier] @ x[:n_earlier]) / n_earlier:
        return x, 0.0
    return x - slope * t, slope


def _whitening(x: Floats) -> Floats:
    """The filter of an autoregression, by Burg's method, with the lags that pay by Schwarz's criterion."""
    forward, backward, taps = x[1:], x[:-1], np.ones(1)
    best, profit, misses = taps, 0.0, 0
    while len(taps) <= _MOST_LAGS and misses < 2:
        k = float(2 * (forward @ backward) / (forward @ forward + backward @ backward + 1e-300))
        taps = np.append(taps, 0.0)
        taps = taps - k * taps[::-1]
        profit += -len(x) * math.log(max(1 - k * k, 1e-12)) - math.log(len(x))
        best, profit, misses = (taps, 0.0, 0) if profit > 0 else (best, profit, misses + 1)
        forward, backward = (forward - k * backward)[1:], (backward - k * forward)[:-1]
    return best


def _is_skewed(deviations: Floats) -> bool:
    squares = deviations * deviations
    return abs(squares @ deviations) > 0.8 * len(squares) * squares.mean() ** 1.5


def _is_normal(z: Floats) -> bool:
    """Whether there are enough to tell, with skewness and kurtosis within 2.5 standard errors of normal."""
    squares, error = z * z, 2.5 * math.sqrt(6 / len(z))
    skewness, kurtosis = float(squares @ z) / len(z), float(squares @ squares) / len(z)
    return len(z) >= _MANY and abs(skewness) < error and kurtosis - 3 < 2 * error


def _normal_scores(shocks: Floats, earlier: Floats) -> Floats:
    """Each by its rank among the earlier ones, so that no tail or tie counts for more than normal noise."""
    from scipy.special import ndtri

    ordered = np.sort(earlier)
    ranks = (ordered.searchsorted(shocks, "left") + ordered.searchsorted(shocks, "right") + 1) / 2
    return ndtri(ranks / (len(ordered) + 1))
