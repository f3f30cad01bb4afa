"""The files that depth is corrected by: --gc, --mappability, --reference and --mask."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256
from pathlib import Path

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats, Rows
from cpstream.core.errors import InputError
from cpstream.core.options import ReadOptions
from cpstream.engine.genome.chromosomes import Karyotype, bare, covered
from cpstream.io.ingest.formats import text, tracks
from cpstream.io.ingest.formats.cells import CellReader
from cpstream.io.ingest.formats.content import open_content
from cpstream.io.ingest.formats.tracks import CHROM, LOG2, START, STOP
from cpstream.io.ingest.layout import Layout
from cpstream.io.ingest.messages import naming, quiet
from cpstream.io.ingest.parsing.keys import as_key
from cpstream.io.ingest.parsing.numbers import NumberReader
from cpstream.io.ingest.partitions import Partition, choose_partitions

REFERENCE = "reference"
_EMPTY = -4  # in log2
_REGION = re.compile(rb"^(?!#|track\b|browser\b)(\S+)[ \t]+(\d{1,15})[ \t]+(\d{1,15})(?!\S)", re.MULTILINE)


@dataclass(frozen=True)
class Annotation:
    """Values along a genome. By bare name, each chromosome's regions in order, and their rows of values."""

    regions: dict[str, Rows]
    values: dict[str, np.ndarray]  # (regions, columns)
    width: int

    @classmethod
    def of(cls, bins: pl.DataFrame, values: Floats) -> "Annotation":
        places, groups = bins[START, STOP].to_numpy(), bins.select(CHROM).with_row_index().group_by(CHROM)
        rows = {str(name): own["index"].to_numpy() for (name,), own in groups}
        rows = {name: own[np.argsort(places[own, 0], kind="stable")] for name, own in rows.items()}
        regions = {name: places[own] for name, own in rows.items()}
        return cls(
            regions, {name: values[own].astype(np.float32) for name, own in rows.items()}, values.shape[1]
        )

    def over(self, chromosome: str, starts: Floats, ends: Floats) -> Floats:
        """(columns, bins): a region's own values, or else their mean over each bin that is half covered."""
        found = np.full((self.width, len(starts)), np.nan)
        if (regions := self.regions.get(bare(chromosome))) is None:
            return found
        values = self.values[bare(chromosome)]
        places = regions[:, 0].searchsorted(starts).clip(0, len(regions) - 1)
        is_same = (regions[places, 0] == starts) & (regions[places, 1] == ends)
        found[:, is_same] = values[places[is_same]].T
        if len(others := np.flatnonzero(~is_same)):
            for own, column in zip(found, values.T, strict=True):
                is_known, first, last = np.isfinite(column), starts[others], ends[others]
                bases = covered(first, last, regions[is_known])
                total = covered(first, last, regions[is_known], column[is_known])
                own[others] = np.where(2 * bases >= last - first, total / np.maximum(bases, 1), np.nan)
        return found


def annotations(options: ReadOptions) -> dict[str, Annotation]:
    """Those that were given, as GC, MAPPABILITY and REFERENCE. The file of --gc may hold the first two."""
    found: dict[str, Annotation] = {}
    for name in (tracks.GC, tracks.MAPPABILITY):
        if path := getattr(options, name):
            found |= _shares(name, *_stamped(f"--{name}", path))
    if options.reference:
        found[REFERENCE] = _reference(tuple(_stamped("--reference", path) for path in _normals(options)))
    return found


def masked(options: ReadOptions) -> dict[str, Rows]:
    """The regions of --mask, by bare name."""
    return _mask(*_stamped("--mask", options.mask)) if options.mask else {}


def digest(options: ReadOptions) -> str:
    """Of all these files, which are refused here if they cannot be used."""
    annotations(options), masked(options)
    paths = filter(None, [options.gc, options.mappability, options.mask, *_normals(options)])
    return "".join(sha256(Path(path).read_bytes()).hexdigest()[:8] for path in paths)


def _normals(options: ReadOptions) -> list[str]:
    found = []
    for path in map(Path, options.reference):
        below = choose_partitions(str(each.relative_to(path)) for each in path.rglob("*") if each.is_file())
        if path.is_dir() and not below:
            raise InputError(f"--reference {path}: no track is in that folder.")
        found += [str(path / name) for name in below] or [str(path)]
    return found


def _stamped(flag: str, path: str) -> tuple[str, int]:
    """A file is read once for all samples, and again when it has changed."""
    if not os.path.isfile(path):
        raise InputError(f"{flag} {path}: no such file. It must be on this machine.")
    return path, os.stat(path).st_mtime_ns


def _bins(path: str, chosen: Callable[[pl.DataFrame], list[str]]) -> pl.DataFrame:
    """A track's places, and some of its columns as numbers."""
    partition, options, parts = Partition(path, Path(path).name), ReadOptions(), []
    numbers = NumberReader(options, ".", {})
    for cells in CellReader(partition, Layout(options), quiet, (CHROM,)).batches():
        frame = tracks.standardised(cells.frame, "")
        if not {CHROM, START, STOP} <= set(frame.columns):
            raise InputError(
                "it must be a WIG, a bedGraph, or a table with a chromosome, a start and an end."
            )
        names = as_key(frame[CHROM])
        # Narrow types, since these stay in memory beside the sample.
        types = dict.fromkeys((START, STOP), pl.UInt32) | dict.fromkeys(chosen(frame), pl.Float32)
        columns = [
            numbers.floats(frame[name]).cast(own, strict=False).alias(name) for name, own in types.items()
        ]
        parts.append(pl.DataFrame([names.replace({name: bare(name) for name in names.unique()}), *columns]))
    if not parts or not len(bins := pl.concat(parts, how="diagonal").drop_nulls([START, STOP])):
        raise InputError("it has no bins.")
    return bins


@lru_cache(2)
def _shares(name: str, path: str, _stamp: int) -> dict[str, Annotation]:
    def chosen(frame: pl.DataFrame) -> list[str]:
        if name in frame:
            return [each for each in dict.fromkeys((name, tracks.MAPPABILITY)) if each in frame]
        if tracks.VALUE not in frame or tracks.GC in frame:
            raise InputError(f"--{name} needs a value for each bin, or a column named {name!r}.")
        return [tracks.VALUE]

    with naming(path, quiet):
        bins = _bins(path, chosen).rename({tracks.VALUE: name}, strict=False)
        return {
            each.name: Annotation.of(bins, tracks.shares(each).to_numpy()[:, None]) for each in bins[:, 3:]
        }


def _normal(path: str) -> pl.DataFrame:
    """Its bins, with the log2 of each against its median."""
    bins = _bins(path, lambda frame: [name for name in (LOG2, tracks.VALUE) if name in frame][:1])
    if bins.width < 4:
        raise InputError("a reference needs a depth or a log2 ratio for each bin.")
    log2 = bins[:, 3]
    if log2.name == tracks.VALUE and (log2 >= 0).all():
        log2 = tracks.log_ratios(log2, tracks.typical_depth([log2]))
    return bins[:, :3].with_columns(log2=log2 - (log2.filter(log2 > _EMPTY).median() or 0.0))


@lru_cache(1)
def _reference(files: tuple[tuple[str, int], ...]) -> Annotation:
    from cpstream.engine.genome.depth import pooled

    places, normals = pl.DataFrame(), list[Floats]()
    for path, _ in files:
        with naming(path, quiet):
            bins = _normal(path)
            places = places if normals else bins[:, :3]
            if not places.equals(bins[:, :3]):
                bins = places.join(
                    bins.unique(places.columns), on=places.columns, how="left", maintain_order="left"
                )
            if 2 * bins["log2"].count() < len(places):
                raise InputError(f"its bins are not those of {files[0][0]}. Count all in the same bins.")
            normals.append(bins["log2"].to_numpy().astype(np.float32))
    names = places[CHROM].replace(karyotype_of(places, CHROM, START, STOP).names)
    return Annotation.of(places, pooled(normals, (names == "X").to_numpy(), (names == "Y").to_numpy()).T)


@lru_cache(1)
def _mask(path: str, _stamp: int) -> dict[str, Rows]:
    with naming(path, quiet), open_content(Partition(path, Path(path).name)) as content:
        regions: dict[str, list[tuple[int, int]]] = {}
        for name, start, end in _REGION.findall(b"".join(text.chunks(content, None, quiet))):
            regions.setdefault(bare(name.decode()), []).append((int(start), int(end)))
        if not regions or any(end < start for own in regions.values() for start, end in own):
            raise InputError("--mask needs a BED file: lines of a chromosome, a start and a later end.")
    return {name: np.array(own) for name, own in regions.items()}


def karyotype_of(bins: pl.DataFrame, chromosome: str, start: str, end: str) -> Karyotype:
    last = bins.group_by(chromosome, maintain_order=True).agg(pl.max(start), pl.max(end))
    return Karyotype.of({name: (first, stop) for name, first, stop in last.rows()})
