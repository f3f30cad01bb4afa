"""What a sample's chromosomes are, from their names and from how far their bins reach."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows

# The pseudoautosomal regions: where the first ends and the second starts, on X and on Y.
_PSEUDOAUTOSOMAL = {
    "hg19": {"X": (2_699_520, 154_931_043), "Y": (2_649_520, 59_034_049)},
    "hg38": {"X": (2_781_479, 155_701_382), "Y": (2_781_479, 56_887_902)},
    "T2T": {"X": (2_394_410, 153_925_834), "Y": (2_458_320, 62_122_809)},
    None: {"X": (2_781_479, 153_925_834), "Y": (2_781_479, 56_887_902)},  # wide enough for all three
}
_ACCESSIONS = {"NC_0000": 0, "NC_0609": 24, "CM0006": 62}  # less the chromosome's number
_OVERSHOOT = 5  # bins often stop short of a chromosome's end, and hardly ever go beyond it
_MISFIT = 0.02  # of a chromosome's length, on average. Exomes come this near, and other species do not.
_FAR = 2**40


class Map(NamedTuple):
    """Of one chromosome of an assembly. Regions are rows of start and end."""

    length: int
    centromere: Rows
    gaps: Rows  # the centromere among them


@cache
def human_maps() -> dict[str, dict[str, Map]]:
    maps: dict[str, dict[str, Map]] = {}
    lines = files(__package__).joinpath("human.tsv").read_text().splitlines()
    for line in [line for line in lines if not line.startswith("#")][1:]:
        assembly, name, length, regions = line.split("\t", 3)
        gaps = 1000 * np.array(re.findall(r"(\d+)-(\d+)", regions), np.int64)
        maps.setdefault(assembly, {})[name] = Map(int(length), gaps[0], gaps)
    return maps


def bare(name: str) -> str:
    """One spelling for 2, chr2, Chr02 and NC_000002.12."""
    name = re.sub(r"^(CHROMOSOME|CHROM|CHR)_?(?=.)", "", name.upper())
    if found := re.fullmatch(rf"({'|'.join(_ACCESSIONS)})(\d\d)(\.\d+)?", name):
        number = int(found[2]) - _ACCESSIONS[found[1]]
        return {23: "X", 24: "Y"}.get(number, str(number)) if 1 <= number <= 24 else name
    return re.sub(r"^(MT|MITO|NC_012920.*)$", "M", re.sub(r"^0+(?=\d+$)", "", name))


@dataclass(frozen=True)
class Karyotype:
    """By the names as they are written."""

    names: dict[str, str]  # bare, and with X and Y for the sex chromosomes alone
    is_human: bool
    assembly: str | None

    @classmethod
    def of(cls, last_bins: Mapping[str, tuple[float, float]]) -> "Karyotype":
        """From the start and the end of each chromosome's last bin."""
        names = {name: bare(name) for name in last_bins}
        ends = {names[name]: end for name, (_, end) in last_bins.items()}
        renamed = _sex_chromosomes(ends)
        names = {name: renamed.get(own, own) for name, own in names.items()}
        assembly = _assembly({names[name]: last for name, last in last_bins.items()})
        numbers = {int(own) for own in names.values() if own.isdecimal()}
        is_in_bases = max(ends.values(), default=0) > 10**7  # and not in kilobases
        return cls(names, bool(assembly) or (max(numbers, default=0) == 22 and is_in_bases), assembly)

    def is_placed(self, name: str) -> bool:
        """In humans, scaffolds, decoys and alternative haplotypes share their reads with the chromosomes."""
        return not self.assembly or self.names[name] in (*human_maps()[self.assembly], "M")

    def gaps(self, name: str) -> Rows:
        """Where no reads can be placed, as beyond the end. Those of Y's pseudoautosomal regions go to X."""
        own = human_maps()[self.assembly].get(self.names[name]) if self.assembly else None
        gaps = np.vstack([own.gaps, [own.length, _FAR]]) if own else np.empty((0, 2), np.int64)
        return np.vstack([gaps, self.pseudoautosomal(name)]) if own and self.names[name] == "Y" else gaps

    def all_gaps(self) -> dict[str, Rows]:
        """By bare name, of every chromosome of the assembly."""
        if not self.assembly:
            return {}
        names = {name: name for name in human_maps()[self.assembly]} | {"23": "X", "24": "Y"}
        return {name: replace(self, names=names).gaps(name) for name in names}

    def pseudoautosomal(self, name: str) -> Rows:
        edges = _PSEUDOAUTOSOMAL[self.assembly].get(self.names[name]) if self.is_human else None
        return np.array([[0, edges[0]], [edges[1], _FAR]] if edges else [], np.int64).reshape(-1, 2)


def _sex_chromosomes(ends: Mapping[str, float]) -> dict[str, str]:
    """New names for those that are not what they seem."""
    if ends.keys() & {"VIII", "IX", "XI"}:
        return {"X": "X."}  # the tenth, as in yeast
    highest = max((int(name) for name in ends if name.isdecimal()), default=0)
    if "X" in ends or "23" not in ends or highest > 26:
        return {}
    # Autosomes are numbered from long to short, but X is three times as long as 22. PLINK goes on to 26.
    shortest = ends.get("22", ends.get("21", 0.4 * human_maps()["hg38"]["X"].length))
    is_x = ends["23"] >= (1.0 if highest <= 24 else 2.0) * shortest
    return {"23": "X", "24": "Y", "25": "XY", "26": "M"} if is_x else {}


def _assembly(last_bins: Mapping[str, tuple[float, float]]) -> str | None:
    """Bins on Y often stop halfway, so it has no say."""
    maps = human_maps()
    names = [name for name in last_bins if name in maps["hg38"] and name != "Y"]
    if not names or any(name.isdecimal() and name not in names for name in last_bins):
        return None
    starts, ends = np.array([last_bins[name] for name in names], float).T
    misfits = {}
    for assembly, own in maps.items():
        lengths = np.array([own[name].length for name in names])
        off = (_OVERSHOOT * (starts - lengths).clip(0) + (lengths - ends).clip(0)) / lengths
        misfits[assembly] = float(off.mean())
    best = min(misfits, key=misfits.__getitem__)
    # One or two chromosomes come near by chance, so theirs must end where the assembly's do.
    return best if misfits[best] <= (_MISFIT if len(names) > 2 else _MISFIT / 40) else None


def covered(starts: Floats, ends: Floats, regions: Rows, values: Floats | None = None) -> Floats:
    """The bases of each interval that lie in some regions, which may overlap; or the sum of their values."""
    if not len(regions):
        return np.zeros(len(starts))
    order = np.argsort(regions[:, 0], kind="stable")
    regions = regions.astype(np.int64)
    first, last = regions[order, 0], np.maximum.accumulate(regions[order, 1])
    first = np.maximum(first, np.r_[first[0], last[:-1]])
    sizes = (last - first) * (1 if values is None else values[order])
    edges, totals = np.c_[first, last].ravel(), np.c_[sizes.cumsum() - sizes, sizes.cumsum()].ravel()
    return np.interp(ends, edges, totals) - np.interp(starts, edges, totals)


def share_within(starts: Floats, ends: Floats, regions: Rows) -> Floats:
    return covered(starts, ends, regions) / np.maximum(ends - starts, 1)
