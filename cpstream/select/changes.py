"""What changed at a break, read from the rows as they were given."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpstream.core.arrays import Floats, Mask
from cpstream.select.contrast import REACH

WILD = 5.0  # spreads from the median at which a value is clipped
# In log likelihood: a plain change of level is preferred unless another kind fits clearly better.
CHARGES = {"level": 0.0, "variance": 0.0, "trend": 4.0, "dependence": 0.0}


@dataclass(frozen=True)
class Change:
    """Per column."""

    before: Floats
    after: Floats
    effect: Floats
    support: dict[str, Floats]  # the log likelihood that each kind of change adds

    def strongest(self, kinds: Sequence[str]) -> tuple[str, int]:
        """The kind and the column. A model with a kind of its own may have seen any change."""
        known = [kind for kind in kinds if kind in self.support] or list(self.support)
        table = np.array([self.support[kind] - CHARGES[kind] for kind in known])
        kind, column = np.unravel_index(table.argmax(), table.shape)
        return known[kind] if kinds[0] in self.support else kinds[0], int(column)


def change_at(values: Floats, start: int, row: int, stop: int) -> Change:
    sides = values[max(start, row - REACH) : row], values[row : min(stop, row + REACH)]
    (left, left_present), (right, right_present) = map(_tamed, sides)
    n_left, n_right = left_present.sum(axis=0), right_present.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        one, other = _Summary.of(left, left_present), _Summary.of(right, right_present)
        joint = _Summary.of(np.concatenate([left, right]), np.concatenate([left_present, right_present]))
        floor, n = 1e-12 * joint.variance + 1e-300, n_left + n_right

        def pooled(first: Floats, second: Floats) -> Floats:
            return (n_left * first + n_right * second) / n + floor

        noise, about_lines = pooled(one.variance, other.variance), pooled(one.about_line, other.about_line)
        spreads = n_left * np.log(one.about_line + floor) + n_right * np.log(other.about_line + floor)
        slopes = n / 2 * np.log(np.minimum(noise, joint.about_line + floor) / about_lines)
        shift = n / 2 * np.log((joint.about_line + floor) / about_lines)
        memory = (1 + pooled(one.correlation, other.correlation)) / (
            1 - pooled(one.correlation, other.correlation)
        )
        support = {
            "level": n / 2 * np.log((joint.variance + floor) / noise),
            "variance": (n * np.log(about_lines) - spreads) / 2,
            "trend": np.where(slopes > CHARGES["trend"] * memory, shift, 0),
            "dependence": n_left
            * n_right
            / n
            * (np.arctanh(one.correlation) - np.arctanh(other.correlation)) ** 2
            / 2,
        }
        # Where the slope changed, a difference of means is only its consequence.
        support["level"] = np.where(
            support["trend"] > 0, np.minimum(support["level"], slopes / 2), support["level"]
        )
        for kind in ("level", "variance", "trend"):
            support[kind] = support[kind] / memory.clip(1)
        effect = (other.mean - one.mean) / np.sqrt(noise)
    return Change(
        one.mean, other.mean, effect, {kind: np.nan_to_num(gain, nan=-1) for kind, gain in support.items()}
    )


@dataclass(frozen=True)
class _Summary:
    mean: Floats
    variance: Floats
    about_line: Floats  # the variance about a fitted line
    correlation: Floats  # of neighbouring rows, about that line

    @classmethod
    def of(cls, values: Floats, present: Mask) -> "_Summary":
        count = present.sum(axis=0)
        mean = (values * present).sum(axis=0) / count
        times = np.arange(len(values))[:, None] * present
        centred, times = (values - mean) * present, (times - times.sum(axis=0) / count) * present
        residuals = centred - times * (centred * times).sum(axis=0) / (times**2).sum(axis=0).clip(1e-9)
        squares = (residuals**2).sum(axis=0)
        correlation = (residuals[1:] * residuals[:-1]).sum(axis=0) / squares.clip(1e-300)
        return cls(mean, (centred**2).sum(axis=0) / count, squares / count, correlation.clip(-0.99, 0.99))


def _tamed(values: Floats) -> tuple[Floats, Mask]:
    """The values with the wild ones clipped and the missing ones zero, and which are present."""
    present = np.isfinite(values)
    ordered = np.sort(np.where(present, values, np.nan), axis=0)
    places = (np.array([[0.05], [0.5], [0.95]]) * (present.sum(axis=0) - 1).clip(0)).round().astype(np.int64)
    low, middle, high = np.take_along_axis(ordered, places, axis=0)
    reach = np.where(high > low, WILD * (high - low) / 3.3, np.inf)  # 3.3 deviations hold 90% of a normal
    return np.where(present, values.clip(middle - reach, middle + reach), 0), present
