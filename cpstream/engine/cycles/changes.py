"""Where a cycle changes its shape, size or phase, by more than it does from turn to turn."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inner, vector_kernel
from cpstream.engine.cycles.levels import usual_size
from cpstream.engine.cycles.profile import Harmonics, harmonics, mean_profile

_FEWEST_TURNS = 7  # two on each side, the one that holds the change, and two to show what is usual
_LASTING = 7  # turns. A weekend or a spell of cloud is over by then.
_RIVAL = 4.0  # a contrast with this fraction of a change's gain is its rival
_NEAR = 16  # turns, the least that describe a side


class Split(NamedTuple):
    slot: int
    low: int
    high: int
    gain: float
    chance: float  # of as strong a change anywhere in a steady cycle
    before: Floats  # a turn of the profile on each side
    after: Floats


def find_splits(raw: Floats, grid: Floats, found: Harmonics, chance: float) -> list[Split]:
    """`grid` is `raw` tamed, and `found` its harmonics."""
    slots, turns = len(found.means), np.flatnonzero(found.present > 0.6 * found.present.max())
    if len(turns) < _FEWEST_TURNS or not chance:
        return []
    table = _whitened(found.deviations, turns)
    changes, stretches = [], [(0, len(turns))]
    while stretches:
        start, stop = stretches.pop()
        if stop - start >= _FEWEST_TURNS:
            turn, width, gain, least = _strongest(table[start:stop])
            if (least := least * len(turns) / (stop - start)) <= chance:
                changes.append((int(turns[start + turn]), width, gain, least))
                stretches += [(start, start + turn), (start + turn + 1, stop)]
    changes.sort()
    splits: list[Split] = []
    for k, (turn, width, gain, least) in enumerate(changes):
        near = max(_NEAR, 2 * width)
        start = max(-(-splits[-1].slot // slots) if splits else 0, turn - near) * slots
        stop = min(changes[k + 1][0] if k + 1 < len(changes) else len(grid), turn + 1 + near) * slots
        sides = grid[min(start, (turn - 2) * slots) : turn * slots], grid[(turn + 1) * slots : stop]
        before, after = (mean_profile(harmonics(side, slots)) for side in sides)
        reach = (1 + width // 3) * slots
        start, stop = (
            max(turn * slots - reach, start + slots),
            min((turn + 1) * slots + reach, len(grid) - slots, stop - slots),
        )
        splits.append(Split(*_placed(raw, before, after, start, stop), gain, least, before, after))
    return splits


def weekends(found: Harmonics) -> Floats | None:
    """How the turns of a week differ, if they do so week after week: seven turns' worth of slots.

    It is the median of the changes from one day to the next, so a change of the cycle is no part of it.
    """
    if len(found.deviations) < 14:
        return None
    steps = np.diff(found.deviations * found.kept, axis=0).view(np.float64)
    sizes, alike = np.einsum("kh,kh->k", steps, steps), np.einsum("kh,kh->k", steps[7:], steps[:-7])
    if alike.sum() <= 0.2 * sizes.sum():
        return None
    days = [day for day in range(7) if alike[day::7].sum() > 0.25 * sizes[day::7].sum()]
    if len(days) < 2:
        return None
    usual, doubts = np.zeros((7, steps.shape[1])), np.zeros((7, 1))
    for day in days:
        usual[day] = np.median(steps[day::7], axis=0)
        doubts[day] = np.median(((steps[day::7] - usual[day]) ** 2).sum(axis=1)) + 1e-12
    usual -= usual.sum(axis=0) * doubts / doubts.sum()  # a week ends where it began
    week = np.roll(usual.cumsum(axis=0), 1, axis=0)
    return np.fft.irfft((week - week.mean(axis=0)).view(np.complex128), len(found.means)).ravel()


def _placed(raw: Floats, before: Floats, after: Floats, start: int, stop: int) -> tuple[int, int, int]:
    """The slot that best parts what the two profiles predict, and a 90% interval for it."""
    slots = len(before)
    margin = max(slots, 32)
    first, last = max(start - margin, 0), min(stop + margin, len(raw))
    phases = np.arange(first, last) % slots
    x, inside = raw[first:last], slice(start - first, stop - first)
    left = _surprises(x - before[phases], 0, inside.start + slots // 2)[inside]
    right = _surprises(x - after[phases], inside.stop - slots // 2, len(x))[inside]
    # The first row of the new side is not charged, as the level may jump there.
    losses = (np.cumsum(left - right) - left) / 2  # halved for the profiles' own errors
    odds = np.cumsum(np.exp(losses.min() - losses))
    low, high = np.searchsorted(odds, np.array([0.05, 0.95]) * odds[-1])
    best = int(losses.argmin())
    return start + best, start + min(int(low), best), start + max(int(high), best)


@vector_kernel
def _surprises(rest: Floats, start: int, stop: int) -> Floats:
    """Each value's loss under the level, memory and heavy-tailed noise of rest[start:stop]."""
    own, level = rest[start:stop], 0.0
    shocks, losses = np.empty(len(rest)), np.zeros(len(rest))
    for done in range(8):  # a mean that wild values do not move
        for i in range(len(own)):
            shocks[i] = own[i] - level
        clip, total, seen = 2 * usual_size(shocks[: len(own)]), 0.0, 0.0
        for i in range(len(own)):
            if own[i] == own[i]:
                total, seen = total + min(max(shocks[i], -clip), clip), seen + 1
                level = own[i] if done == 0 else level
        level += total / max(seen, 1.0) if done else 0.0
    for i in range(len(own)):
        shocks[i] = own[i] - own[max(i - 1, 0)]
    memory = min(max(1 - 0.5 * (2 * usual_size(shocks[: len(own)]) / (clip + 1e-9)) ** 2, 0.0), 1.0)
    for i in range(len(rest)):
        shocks[i] = rest[i] - level - memory * (rest[max(i - 1, 0)] - level)
    size = usual_size(shocks[start:stop]) + 1e-3
    for i in range(len(rest)):
        if shocks[i] == shocks[i]:
            losses[i] = np.log(size) + 3.5 * np.log(1 + min(abs(shocks[i]) / size, 1e6) ** 2 / 7)
    return losses


@vector_kernel
def _whitened(deviations: np.ndarray, turns: Rows) -> Floats:
    """Each harmonic in units of its change from one turn to the next, so that slow noise has no more say."""
    count, size = len(turns), deviations.shape[1]
    powers, first, second, scales = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    table = np.empty((count, 2 * size))
    for k in range(1, count):
        for h in range(size):
            step = deviations[turns[k], h] - deviations[turns[k - 1], h]
            power = (step.real**2 + step.imag**2) / (4 * count)
            powers[h] += min(
                power, second[h]
            )  # all but the two largest, which may be into and out of a change
            second[h] = max(second[h], min(power, first[h]))
            first[h] = max(first[h], power)
    for h in range(1, size):
        reach, total = min(h // 3, 4), 0.0
        for j in range(h - reach, min(h + reach + 1, size)):
            total += powers[j] / (min(h + reach + 1, size) - h + reach)
        # The noise in hundreds of quick harmonics must not drown a change in the few slow ones.
        scales[h] = (total * np.sqrt(h) + 1e-9) ** -0.5
    for k in range(count):
        for h in range(size):
            table[k, 2 * h] = deviations[turns[k], h].real * scales[h]
            table[k, 2 * h + 1] = deviations[turns[k], h].imag * scales[h]
    return table


@vector_kernel
def _strongest(table: Floats) -> tuple[int, int, float, float]:
    """The turn that holds the likeliest change, the turns compared on each side, its gain and its chance."""
    count, size = table.shape
    sums, energies = np.zeros((count + 1, size)), np.zeros(count + 1)
    for k in range(count):
        energy = energies[k]
        for h in range(size):
            sums[k + 1, h], energy = sums[k, h] + table[k, h], energy + table[k, h] ** 2
        energies[k + 1] = energy
    best, width = (0, 0, 0.0, np.inf), 2
    direction, along, gains = np.empty(size), np.empty(count + 1), np.empty(count)
    while width == 2 or 5 * width <= count:
        turn, most, length, noise, usual = 0, 0.0, 0.0, 0.0, 0.0
        for k in range(width, count - width):
            apart, within = _compared(sums, energies, k, width, direction)
            usual += within / (count - 2 * width)
            # What a turn loses under the other side's mean, less what it does under the rest of its own.
            gains[k] = apart - within
            if apart - within > most:
                turn, most, length, noise = k, apart - within, apart, within
        if turn and _stands_alone(gains, turn, width):
            _compared(sums, energies, turn, width, direction)
            for k in range(count + 1):
                total = 0.0
                for h in range(size):
                    total += sums[k, h] * direction[h]
                along[k] = total
            # The direction was chosen for this contrast, and these turns may be noisier than the rest.
            strength = most**2 / ((2 - most / length) * max(noise / usual, 1.0))
            chance = count * np.log2(count) / width * _chance(along, turn, width, strength)
            if chance < best[3] and _lasts(along, turn, width):
                best = (turn, width, most * width / 2, chance)
        width += width // 2 if width < 4 else width
    return best


@inner
def _compared(sums: Floats, energies: Floats, k: int, width: int, direction: Floats) -> tuple[float, float]:
    """The squared distance between the means on each side of turn k, and what chance adds to it."""
    apart = means = 0.0
    a, b, c, d = sums[k - width], sums[k], sums[k + 1], sums[k + 1 + width]
    for h in range(len(direction)):
        left, right = (b[h] - a[h]) / width, (d[h] - c[h]) / width
        direction[h], apart, means = right - left, apart + (right - left) ** 2, means + left**2 + right**2
    energy = energies[k] - energies[k - width] + energies[k + 1 + width] - energies[k + 1]
    return apart, max(energy / width - means, 0.0) / (width - 1)


@inner
def _stands_alone(gains: Floats, turn: int, width: int) -> bool:
    """Seasons and clouds move a profile as far at many other times, if in other directions."""
    rivals = seen = 0
    for k in range(width, len(gains) - width):
        if abs(k - turn) > width:
            rivals, seen = rivals + (gains[k] > gains[turn] / _RIVAL), seen + 1
    return rivals <= (2 * width + 1 if width <= 4 else min(3 * width, 0.4 * seen))


@inner
def _chance(along: Floats, turn: int, width: int, strength: float) -> float:
    """Of such a contrast, by Student's law on the series' own in that direction, away from this one."""
    count, chance = len(along) - 1, 1.0
    scale = max(min(width, count // 6), 1)
    other, second = _contrasts(along, turn, width, turn, -1)[2:]
    for aside in (turn, other):
        # One other change may be set aside, if it is as clear: a job that stops may start again.
        near, seen = _contrasts(along, turn, 1, aside, 1)[:2]
        far = _contrasts(along, turn, scale, aside, scale)[0]
        least = strength if aside == turn else min(strength, second)
        # Turns that drift are worth fewer than those that differ at random.
        freedom = 0.7 * seen * max(min(1.5 * near / (far + 1e-300), 1.0), 1.5 / scale if scale > 1 else 1.0)
        if seen > 2:
            ratio = least * width / (freedom * max(near, far) + 1e-300)
            chance = min(chance, 0.5 * (1 + ratio) ** (-freedom / 2))
    return chance


@inner
def _contrasts(
    along: Floats, turn: int, scale: int, aside: int, guard: int
) -> tuple[float, float, int, float]:
    """Between runs of `scale` turns: their variance and number, and the largest one's place and square."""
    total, seen, place, largest = 0.0, 0.0, turn, 0.0
    for k in range(scale, len(along) - scale):
        if not k - scale <= turn < k + scale and (aside == turn or abs(k - aside) > guard):
            square = ((along[k + scale] - 2 * along[k] + along[k - scale]) / scale) ** 2
            total, seen, place = total + square * scale, seen + 1, k if square > largest else place
            largest = max(largest, square)
    return total / max(seen, 1.0), seen, place, largest


@inner
def _lasts(along: Floats, turn: int, width: int) -> bool:
    """Whether most of the turns for some time on each side keep to that side."""
    middle = (along[turn] - along[turn - width] + along[turn + 1 + width] - along[turn + 1]) / (2 * width)
    reach = max(2 * width, _LASTING)
    for side in (-1, 1):
        kept = seen = 0
        for k in range(turn + side, min(max(turn + side * (reach + 1), -1), len(along) - 1), side):
            kept, seen = kept + (side * (along[k + 1] - along[k] - middle) > 0), seen + 1
        if kept < 0.7 * seen:
            return False
    return True
