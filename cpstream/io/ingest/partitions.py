"""What the name of a file says: whether it is a partition, its series, and its hive keys."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import PurePosixPath
from urllib.parse import unquote

from cpstream.io.ingest.messages import Warn, listed, quiet

PACKED = {".gz", ".bgz", ".bz2", ".xz", ".zst", ".zip"}
TRACKS = {".cnr", ".bedgraph", ".bdg", ".bg", ".bed", ".wig"}
# Loggers invent their own extensions, so a folder's files are data unless they are known not to be.
_NOT_DATA = re.compile(
    r"\.(cns|cnn|seg|csi|tbi|bai|bam|cram|vcf|crc|md5|sha256|tmp|temp|part|partial|crdownload|lock|bak|swp"
    r"|md|rst|pdf|docx?|pptx?|html?|xml|png|jpe?g|gif|svg|py|r|sh|ipynb|toml|ya?ml|ini|db)$"
    r"|^(readme|licen[cs]e)\b|^~\$|~$"
)
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Partition:
    """One file of a feed."""

    location: str  # a local path, or with `fetch` a URL; messages name it
    name: str  # the path below INPUT, with forward slashes
    fetch: Callable[[], bytes] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "location", legible(self.location))
        object.__setattr__(self, "name", legible(self.name))

    @property
    def suffix(self) -> str:
        """The extension that tells the format: `.csv` for `a.CSV.gz`."""
        return _unpacked(self.name).suffix.lower()

    @property
    def stem(self) -> str:
        """The path below INPUT less its extensions, which names a series or a sample."""
        path = _unpacked(self.name)
        stem = str(path).removesuffix(path.suffix)
        return re.sub(r"\.(regions|per-base)$", "", stem) if self.suffix == ".bed" else stem

    @property
    def hive_keys(self) -> dict[str, str | None]:
        """The `key=value` folders that it lies in, those above INPUT included."""
        folders = [part.partition("=") for part in re.split(r"[/\\]", self.location)[:-1]]
        return {
            unquote(key): None if value == _HIVE_NULL else unquote(value)
            for key, equals, value in folders
            if key and equals
        }


def choose_partitions(names: Iterable[str], has_tracks: bool | None = None, warn: Warn = quiet) -> list[str]:
    """Of the paths below one folder or glob, those that hold the feed's rows, in natural order.

    A feed has tracks or tables. Until `has_tracks` is settled, it has those of which there are more.
    """
    data = {name: _unpacked(name).name.lower() for name in names if not re.search(r"(^|/)[._]", name)}
    data = {name: base for name, base in data.items() if not _NOT_DATA.search(base)}
    tracks = {name for name, base in data.items() if base.endswith(tuple(TRACKS))}
    tables = data.keys() - tracks
    if has_tracks is not False and (chosen := _of_one_tool(data)):
        samples = {_sample(data[name]) for name in chosen}
        unread = {name for name in tables - chosen if _sample(data[name]) not in samples}
    elif tracks and (len(tracks) >= len(tables) if has_tracks is None else has_tracks):
        chosen, unread = tracks, tables
    else:
        chosen, unread = tables, tracks
    if unread:
        kind = "tables" if chosen is tables else "genomic tracks"
        warn(
            f"the feed has {kind}, so these are left out: {listed(sorted(unread, key=natural_key), 3)}. "
            "To read them, name them in a run with another --out."
        )
    return sorted(chosen, key=natural_key)


def _of_one_tool(bases: dict[str, str]) -> set[str]:
    """CNVkit, GATK, Control-FREEC and mosdepth leave other files beside the one track of each sample."""
    # Only Control-FREEC's other files tell its ratios from a gearbox's.
    freec = ["_ratio.txt"] * any(base.endswith(("_cnvs", "_sample.cpn")) for base in bases.values())
    endings = (".cnr", ".denoisedcr.tsv", *freec, ".regions.bed", ".per-base.bed")
    found = ({name for name, base in bases.items() if base.endswith(ending)} for ending in endings)
    return next(filter(None, found), set())


def _sample(base: str) -> str:
    return re.split("[._]", base)[0]


def legible(path: str) -> str:
    r"""With bytes that are not UTF-8 spelt out, as in caf\xe9, so that it can be stored and shown."""
    return path.encode(errors="surrogateescape").decode(errors="backslashreplace")


def on_disk(location: str) -> str:
    """The path that a partition's location stands for."""
    if "\\x" not in location or os.path.lexists(location):
        return location
    return re.sub(r"\\x([89a-f][0-9a-f])", lambda byte: chr(0xDC00 + int(byte[1], 16)), location)


def natural_key(name: str) -> tuple[tuple[str | int, ...], str]:
    """Sorts part-2 before part-10, and chromosomes as 1, 2, ..., 22, X, Y, M."""
    mitochondria_last = re.sub(r"(^|/)(chr)?MT?(?=$|/)", r"\1\2Z", name)
    pieces = re.split(r"([0-9]{1,30})", mitochondria_last)
    return tuple(int(piece) if i % 2 else piece.casefold() for i, piece in enumerate(pieces)), name


def _unpacked(name: str) -> PurePosixPath:
    path = PurePosixPath(name)
    return path.with_suffix("") if path.suffix.lower() in PACKED else path
