"""The sex of a sample and of its reference, from X and Y together."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.options import CallOptions
from cpstream.engine.genome.lattice import Lattice, Segments, nearest_cluster

_ABSENT = -3.5  # in log2: levels below it are alike
_LEAST_CHANGE = {"X": 0.01, "Y": 0.3}  # the prior that a stretch has changed. Even blood loses its Y.
_BIAS = {"X": 0.15, "Y": 0.25}  # in log2: how far mapping and probes move a whole chromosome
_COMPRESSED = 0.2  # and by this share of the step that the sexes differ by, as arrays show less than all
_LEAST_BIAS = 0.04  # half of all samples have no more
_STRAY_Y = 0.005  # the prior that a woman's Y seems present, where it is noise over noise
_ABSORBED = 0.4  # in log2: a bias up to this is no event, unless whole copies explain it
_ABSORBED_ALIKE = 0.08  # the same for an X that has as many copies as its reference

_PURE = Lattice(0.0, 2, 1.0, 2.0, 0.0, 1.0, 1.0)  # where no autosome has changed, X has in the germline


class Sexes(NamedTuple):
    sample: str
    reference: str
    levels: dict[str, float]  # of an unchanged X and Y, against the autosomes
    probability: float

    def germline(self, name: str) -> int:
        """The copies of a chromosome in a normal cell."""
        return {"X": 2, "Y": 0}.get(name, 2) if self.sample == "female" or name not in self.levels else 1


# Raw depth is like a female reference. Beside one, a man's Y is at -1, or with CNVkit at 0.
_CASES = (
    Sexes("female", "female", {"X": 0.0, "Y": 0.0}, 0.35),
    Sexes("female", "male", {"X": 1.0, "Y": 0.0}, 0.15),
    Sexes("male", "female", {"X": -1.0, "Y": -1.0}, 0.2),
    Sexes("male", "female", {"X": -1.0, "Y": 0.0}, 0.15),
    Sexes("male", "male", {"X": 0.0, "Y": 0.0}, 0.15),
)


def infer(
    chromosomes: dict[str, Segments], lattice: Lattice | None, altered: float, given: CallOptions
) -> list[Sexes]:
    """The cases that agree with what is given, the likeliest first. The levels are centred.

    With a `lattice`, a change should be of whole copies. `altered` is the share of the autosomes with one.
    """
    sample, reference = given.sex, given.reference_sex
    cases = [case for case in _CASES if sample in (None, case.sample) and reference in (None, case.reference)]
    odds = np.array([case.probability for case in cases])
    for name, segments in chromosomes.items():
        for place, case in enumerate(cases):
            each = np.log(_likelihoods(name, segments, case, lattice, max(altered, _LEAST_CHANGE[name])))
            odds[place] *= np.exp(np.average(each, weights=segments.n_bins))
    found = [
        case._replace(probability=float(own)) for case, own in zip(cases, odds / odds.sum(), strict=True)
    ]
    return [
        case._replace(
            levels=case.levels
            | {name: _unchanged(name, own, case, lattice) for name, own in chromosomes.items()}
        )
        for case in sorted(found, key=lambda case: -case.probability)
    ]


def _likelihoods(
    name: str, segments: Segments, case: Sexes, lattice: Lattice | None, change: float
) -> Floats:
    level, germline, expected = segments.level.clip(_ABSENT), case.germline(name), case.levels[name]
    bias = np.hypot(_BIAS[name], _COMPRESSED * expected)
    spread = np.hypot(segments.error, lattice.scatter if lattice else 0.0)

    def near(levels: Floats | float, wider: Floats | float = 0.0) -> Floats:
        sds = (np.hypot(np.hypot(spread, wider), own) for own in (_LEAST_BIAS, bias))
        first, second = (
            np.exp(-0.5 * ((level - levels) / sd) ** 2) / (np.sqrt(2 * np.pi) * sd) for sd in sds
        )
        return (first + second) / 2

    if not germline:
        return near(_ABSENT, 0.7) + _STRAY_Y * near(0.0, 1.5)
    changed = near(expected, 0.7)
    if name == "Y":  # it is lost far more often than gained
        changed = 0.3 * changed + 0.4 * near(expected - 1, 0.8) + 0.3 * near(_ABSENT, 0.8)
    if lattice := lattice or (_PURE if name == "X" else None):
        copies = np.arange(9.0)
        distance = np.abs(copies - lattice.baseline * germline / 2)
        prior = np.where((copies == 0) & (name == "X"), 0.01, 0.3 ** (distance * (copies > 0))) * (
            distance > 0
        )
        levels = (expected + lattice.shift(copies, germline)).clip(_ABSENT)[:, None]
        changed = 0.1 * changed + 0.9 * (prior / prior.sum()) @ near(levels, np.where(levels < -2, 0.3, 0.0))
    return (1 - change) * near(expected) + change * changed + 1e-6


def _unchanged(name: str, segments: Segments, case: Sexes, lattice: Lattice | None) -> float:
    expected, germline = case.levels[name], case.germline(name)
    found = nearest_cluster(segments, expected, _ABSORBED if expected or name == "Y" else _ABSORBED_ALIKE)
    if lattice and germline:
        shifts = lattice.shift(np.arange(9.0), germline)
        error = np.hypot(np.average(segments.error, weights=segments.n_bins), lattice.scatter)
        if np.abs(found - expected - shifts[np.abs(shifts) > 0.01]).min() < min(
            2 * error + 0.03, abs(found - expected)
        ):
            return expected
    return found
