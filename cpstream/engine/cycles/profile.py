"""A cycle's profile. Each turn is a fold, predicted from the harmonics of the others."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.runtime.jit import inner, vector_kernel
from cpstream.engine.cycles.levels import jumps, long_variance, step_price, wander
from cpstream.engine.cycles.steps import fit_steps

_SHARP = 4  # slots per turn over turns. With more, steps and edges are too few to average out.
_MEMORIES = (4.0, 12.0, 36.0)  # in turns, of a profile that drifts. A shorter one would learn weekends.
_DRIFTS = 5.0  # the loss that following a harmonic's drift must save, in units of its variance


class Harmonics(NamedTuple):
    means: Floats  # of each slot
    mean: np.ndarray  # their harmonics
    deviations: np.ndarray  # (turns, harmonics), complex; a missing value counts as the mean
    weights: Floats  # of the turns: less for those that are short of values, or unlike the rest
    present: Floats  # the share of each turn's values that is there
    variances: Floats  # of each harmonic's mean, by how it varies from turn to turn
    heights: Floats  # the power of each mean, in units of what chance gives it
    kept: Mask  # the harmonics that stand out


def harmonics(grid: Floats, slots: int) -> Harmonics:
    means, table, weights, present = _folded(grid, slots)
    mean, deviations = np.fft.rfft(means), np.fft.rfft(table)
    variances = _variances(deviations, weights, present)
    return Harmonics(means, mean, deviations, weights, present, variances, *_heights(mean, variances))


def mean_profile(found: Harmonics) -> Floats:
    """One turn, of the harmonics that stand out."""
    return np.fft.irfft(found.mean * found.kept, len(found.means))


def fit_profile(found: Harmonics, length: int) -> Floats:
    """What the other turns expect at each slot of the grid, about a level of 0."""
    slots, mean, kept = len(found.means), found.mean, found.kept
    sharp = np.zeros(slots)
    if np.count_nonzero(kept) > len(found.weights) and slots > _SHARP * len(found.weights):
        sharp = _edges(found.means)
        mean = mean - np.fft.rfft(sharp)
        kept = _heights(mean, found.variances)[1]
    expected = _cross_fitted(mean, found.deviations, found.weights, found.present, kept)
    return (np.fft.irfft(expected, slots) + sharp).ravel()[:length]


def _edges(means: Floats) -> Floats:
    """A turn's sharp edges. As hundreds of harmonics, they would bring the noise of a few turns with them."""
    reach = max(len(means) // 8, 1)
    around = np.concatenate([means[-reach:], means, means[:reach]])
    noise = long_variance(around)
    rises = _breaches(around, fit_steps(around, 12 * noise), reach, noise)
    rises = _breaches(around, np.r_[0, np.flatnonzero(rises), len(around)], reach, noise)[reach:-reach]
    sharp = np.cumsum(rises - rises.mean())
    return sharp - sharp.mean()


def beside_steps(grid: Floats, found: Harmonics, caution: float = 4.0) -> Harmonics:
    """With few turns, a step would leave its echo in all of them. Steps and profile are fitted in turn.

    An echo has at most half its step's size, so only steps worth four times their price matter.
    """
    slots = len(found.means)
    if slots <= _SHARP * len(found.weights) and len(found.weights) > 12:
        return found
    for turns in (3, 0):  # at first the profile has the echoes, and the usual turn tells them from steps
        rest = grid - repeated(found.means, len(grid))
        edges = fit_steps(rest, caution * step_price(rest))
        if len(edges) == 2:
            break
        found = harmonics(grid - jumps(rest, grid, edges, slots, turns), slots)
    return found


def repeated(turn: Floats, length: int) -> Floats:
    return turn[None].repeat(-(-length // len(turn)), axis=0).ravel()[:length]


@vector_kernel
def _folded(grid: Floats, slots: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The slots' means about the wandering level; each turn's deviations, weight, and share of values."""
    n, count = len(grid), -(-len(grid) // slots)
    means, table, rest = np.zeros(slots), np.zeros((count, slots)), grid.copy()
    weights, present, masses, sums = np.ones(count), np.zeros(count), np.empty(slots), np.empty(slots)
    for done in range(2):
        level = wander(rest, slots)
        for b in range(slots):
            masses[b] = sums[b] = 0.0
        for k in range(count):
            x, under, weight = grid[k * slots : min((k + 1) * slots, n)], level[k * slots :], weights[k]
            for b in range(len(x)):
                masses[b] += weight if x[b] == x[b] else 0.0
                sums[b] += weight * (x[b] - under[b]) if x[b] == x[b] else 0.0
        _means(sums, masses, means)
        for k in range(count):
            x, under, out = grid[k * slots : min((k + 1) * slots, n)], level[k * slots :], rest[k * slots :]
            row, seen, energy = table[k], 0.0, 0.0
            for b in range(len(x)):
                out[b] = x[b] - means[b]
                row[b] = out[b] - under[b] if x[b] == x[b] else 0.0
                seen, energy = seen + (x[b] == x[b]), energy + row[b] ** 2
            present[k] = seen / slots
            if not done:
                weights[k] = energy / max(seen, 1.0)
        if not done:
            _weigh(weights, slots)
    return means, table, weights, present


@inner
def _means(sums: Floats, masses: Floats, means: Floats) -> None:
    """About 0. A slot that was never read takes the value before it."""
    total = seen = last = 0.0
    for b in range(len(means)):
        if masses[b]:
            last = sums[b] / masses[b]
            total, seen = total + last, seen + 1
    for b in range(len(means)):
        last = sums[b] / masses[b] if masses[b] else last
        means[b] = last - total / max(seen, 1.0)


@inner
def _weigh(energies: Floats, slots: int) -> None:
    """In place. A turn far noisier than the usual one counts as much less."""
    logs = seen = 0.0
    for k in range(len(energies)):
        if energies[k] > 0:
            logs, seen = logs + np.log(energies[k]), seen + 1
    usual = np.exp(logs / max(seen, 1.0)) * (2 + 16 / slots)
    for k in range(len(energies)):
        energies[k] = usual / max(energies[k], usual)


@vector_kernel
def _variances(deviations: np.ndarray, weights: Floats, present: Floats) -> Floats:
    count, size = deviations.shape
    powers, sums, variances, mass = np.zeros(size), np.zeros(size + 1), np.empty(size), 1e-9
    for k in range(count):
        mass += weights[k] * present[k]
        for h in range(size):
            powers[h] += weights[k] * _power(deviations[k, h])
    for h in range(size):
        sums[h + 1] = sums[h] + powers[h]
    for h in range(size):
        # Few turns need the help of the neighbours. Those above set a floor, as slow noise is the louder.
        low, high = h - min(h // 3, 24 // count), min(h + min(h // 3, 24 // count) + 1, size)
        above = min(h + 48 // count + 1, size)
        power = max((sums[high] - sums[low]) / (high - low), (sums[above] - sums[h]) / (above - h))
        variances[h] = max(power, 0.0) / (mass**2 * (1 - 1 / max(count - 0.5, 1.5))) + 1e-12
    return variances


@vector_kernel
def _heights(mean: np.ndarray, variances: Floats) -> tuple[Floats, Mask]:
    """An edge is spread over many harmonics, none of which stands out alone, so neighbours count too."""
    size = len(mean)
    heights, sums, kept = np.zeros(size), np.zeros(size + 1), np.zeros(size, np.bool_)
    for h in range(1, size):
        heights[h] = _power(mean[h]) / variances[h]
        sums[h + 1] = sums[h] + min(heights[h], 4.0)
    for h in range(1, size):
        low, high = max(h - 12, 1), min(h + 13, size)
        kept[h] = sums[high] - sums[low] > 1.9 * max(high - low, 12) or (
            heights[h] > 3 and heights[h] > 2 + 1.3 * np.log(h)
        )
    return heights, kept


@vector_kernel
def _breaches(x: Floats, edges: Rows, reach: int, noise: float) -> Floats:
    """At each edge, the gap between straight lines on its two sides, if clear. A staircase has none."""
    rises, usual = np.zeros(len(x)), _roughness(x)
    for k in range(1, len(edges) - 1):
        at = edges[k]
        before, after = x[max(edges[k - 1], at - reach) : at][::-1], x[at : min(edges[k + 1], at + reach)]
        early, late = (
            noise * max(_roughness(before) / usual, 1.0) ** 2,
            noise * max(_roughness(after) / usual, 1.0) ** 2,
        )
        rise = _line_at_start(after, late) - _line_at_start(before, early)
        rises[at] = rise * (rise**2 > 64 * (early / len(before) + late / len(after)))
    return rises


@inner
def _roughness(x: Floats) -> float:
    total = 1e-12
    for i in range(1, len(x)):
        total += abs(x[i] - x[i - 1])
    return total / len(x)


@inner
def _line_at_start(x: Floats, noise: float) -> float:
    """The line is level unless its slope is clear."""
    n, total, moment = len(x), 0.0, 0.0
    for i in range(n):
        total, moment = total + x[i], moment + (i - (n - 1) / 2) * x[i]
    return total / n - (6 * moment / (n * n - 1) if n > 3 and 12 * moment**2 > 6 * noise * n**3 else 0.0)


@vector_kernel
def _cross_fitted(
    mean: np.ndarray, deviations: np.ndarray, weights: Floats, present: Floats, kept: Mask
) -> np.ndarray:
    """Per harmonic: nothing, the mean of the other turns, or that of the nearer ones, as predicts best."""
    count, size = deviations.shape
    expected, near, mass = np.zeros((count, size), np.complex128), np.empty(count, np.complex128), 0.0
    masses = np.empty(count)
    for k in range(count):
        mass += weights[k] * present[k]
    for h in range(1, size):
        if not kept[h]:
            continue
        own, least = deviations[:, h], 0.0
        for k in range(count):
            others = -weights[k] * own[k] * (1 / max(mass - weights[k] * present[k], 1.0))
            expected[k, h] = mean[h] + others
            least += weights[k] * _power(own[k] - others * present[k])
        least *= 1 - _DRIFTS / count
        for memory in _MEMORIES:
            if count > 3 * memory:
                loss = _from_neighbours(own, weights, present, 1 - 1 / memory, near, masses)
                for k in range(count if loss < least else 0):
                    expected[k, h] = mean[h] + near[k]
                least = min(least, loss)
    return expected


@inner
def _from_neighbours(
    own: np.ndarray, weights: Floats, present: Floats, decay: float, near: np.ndarray, masses: Floats
) -> float:
    """Each turn's prediction from those before and after it, whose say decays; and the loss of that."""
    total, mass, loss = 0j, 0.0, 0.0
    for k in range(len(own)):
        near[k], masses[k] = total, mass
        total, mass = decay * total + weights[k] * own[k], decay * mass + weights[k] * present[k]
    total, mass = 0j, 0.0
    for k in range(len(own) - 1, -1, -1):
        near[k] = (near[k] + total) * (1 / max(masses[k] + mass, 1.0))
        loss += weights[k] * _power(own[k] - near[k] * present[k])
        total, mass = decay * total + weights[k] * own[k], decay * mass + weights[k] * present[k]
    return loss


@inner
def _power(z: complex) -> float:
    return z.real**2 + z.imag**2
