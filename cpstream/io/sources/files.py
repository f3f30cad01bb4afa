"""Files as partitions: given by name, folder or glob, on a disk or on S3."""

import glob
import hashlib
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

from cpstream.core.errors import InputError
from cpstream.core.options import ReadOptions
from cpstream.io.ingest import Layout, Partition, choose_partitions, on_disk
from cpstream.io.ingest.together import SMALL_FILE
from cpstream.io.sources.base import Held, Listed, Offer, Source
from cpstream.io.sources.delta import DELTA_LOG, Delta
from cpstream.io.storage.folder import Folder, LocalFolder, Stat
from cpstream.io.storage.locations import absolute, open_folder

_DELTA_FILE = re.compile(r"(^|/)(part-\d{5}|\d+-[\da-f]{8})-[^/]*\.parquet$")
_DELTA_LOOKS = 8  # folders with no log, after which the files are taken for plain ones
_LAST = threading.local()
_WILDCARD = re.compile(r"[*?[]")
_Choice = Callable[[dict[str, Stat]], dict[str, Stat]]
_Found = tuple[Folder, dict[str, Stat]]


class Files(Source):
    @classmethod
    def claims(cls, given: str, reading: ReadOptions) -> bool:
        return True

    def offer(self, cursor: Any, layout: Layout | None, held: Held) -> Offer:
        def chosen(files: dict[str, Stat]) -> dict[str, Stat]:
            names = choose_partitions(files, has_tracks, warnings.append)
            return {name: files[name] for name in names}

        # A genomic table may be a tool's track that was read with flags.
        has_tracks = layout.tracks if layout and layout.tracks == layout.complete else None
        warnings: list[str] = []
        folder, files = (_at_url if "://" in self.given else _at_path)(self.given, chosen)
        is_named = len(files) == 1 and self.given.endswith(
            f"/{next(iter(files))}"
        )  # then it is read as it is
        listed, tables = [], [] if is_named else _delta_tables(folder, files)
        for name, stat in files.items():
            if f"{folder.location}/{name}".startswith(tuple(f"{table}/" for table in tables)):
                continue
            fetch = None if isinstance(folder, LocalFolder) else _Download(folder, name)
            shown = re.sub("/+", "/", name).lstrip("/")  # a key on S3 may have empty parts
            listed.append(Listed(self, Partition(f"{folder.location}/{name}", shown, fetch), stat))
        left_out = [f"{folder.location}: {warning}" for warning in warnings]
        pattern = "" if Path(absolute(self.given)).is_dir() else _split_glob(self.given.rstrip("/"))[1]
        is_chosen = partial(_is_matched, folder.location, pattern)
        nested = [Delta(table, self.reading, self.options, is_chosen) for table in tables]
        return Offer(listed, warnings=left_out, nested=nested)

    def digest(self, listed: Listed) -> str:
        """An ETag would not do: it differs with the size of an upload's parts, and with encryption."""
        if listed.partition.fetch:
            return hashlib.sha256(listed.partition.fetch()).hexdigest()
        with open(on_disk(listed.location), "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def small_file(self, listed: Listed) -> tuple[str, bytes] | None:
        partition = listed.partition
        if not (0 < listed.stat.size <= SMALL_FILE and partition.name.lower().endswith((".csv", ".txt"))):
            return None
        try:
            content = partition.fetch() if partition.fetch else Path(on_disk(listed.location)).read_bytes()
        except OSError:  # which reading it alone will tell
            return None
        return hashlib.sha256(content).hexdigest(), content

    @classmethod
    def still_has(cls, location: str) -> bool:
        bucket = re.match(r"(s3://[^/]+)(/)(.*)", location, re.DOTALL)
        parent, _, name = bucket.groups() if bucket else on_disk(location).rpartition("/")
        try:
            return open_folder(parent or "/").stat(name) is not None
        except OSError:
            return True


@dataclass(frozen=True)
class _Download:
    """A thread keeps its last one, so that an object is fetched once for its digest and its rows."""

    folder: Folder
    name: str

    def __call__(self) -> bytes:
        if getattr(_LAST, "download", None) is not self:
            _LAST.download = _LAST.content = None
            _LAST.content, _LAST.download = self.folder.read(self.name), self
        return _LAST.content


def _delta_tables(folder: Folder, files: dict[str, Stat]) -> list[str]:
    """Only beside files named as its writers name them, which spares other feeds the search."""
    parents = {f"{folder.location}/{name}".rpartition("/")[0] for name in files if _DELTA_FILE.search(name)}
    above = sorted({re.sub(r"(/[^/]+=[^/]*)+$", "", parent) for parent in parents})  # less hive keys
    found: list[str] = []
    for tried, table in enumerate(above):
        if (found or tried < _DELTA_LOOKS) and open_folder(table).list(DELTA_LOG):
            found.append(table)
    return found


def _is_matched(root: str, pattern: str, location: str) -> bool:
    below = location.removeprefix(f"{root}/")
    return below != location and _matches(below.split("/"), pattern.split("/") if pattern else [])


def _at_path(given: str, chosen: _Choice) -> _Found:
    path = Path(absolute(given))
    if path.is_dir():
        folder = LocalFolder(path.resolve())
        return folder, chosen(folder.list())
    if found := (folder := LocalFolder(path.parent.resolve())).stat(path.name):
        return folder, {path.name: found}
    if not _WILDCARD.search(given):
        raise InputError(f"{given}: no such file or folder.")
    root, pattern = _split_glob(Path(given).expanduser().as_posix())
    folder = LocalFolder(Path(root).resolve())
    files: dict[str, Stat] = {}
    for name in glob.iglob(pattern, root_dir=folder.root, recursive=True):
        if (folder.root / name).is_dir():
            files |= folder.list(name)
        elif found := folder.stat(name):
            files[Path(name).as_posix()] = found
    return folder, chosen(files)


def _at_url(given: str, chosen: _Choice) -> _Found:
    root, pattern = _split_glob(given.rstrip("/"))
    folder = open_folder(root)
    if files := folder.list():
        parts = pattern.split("/") if pattern else []
        return folder, chosen({name: files[name] for name in files if _matches(name.split("/"), parts)})
    parent, name = re.split(r"(?<!/)/(?=/*[^/]*$)", root, maxsplit=1)
    if not pattern and parent != "s3:" and (found := (folder := open_folder(parent)).stat(name)):
        return folder, {name: found}
    return folder, {}


def _split_glob(given: str) -> tuple[str, str]:
    """The folder before the first wildcard, and the pattern below it."""
    if not (wildcard := _WILDCARD.search(given)):
        return given, ""
    cut = given.rfind("/", 0, wildcard.start()) + 1
    return given[:cut] or ".", given[cut:]


def _matches(path: list[str], pattern: list[str]) -> bool:
    """Whether a glob matches a path, or a folder that it lies in."""
    if not pattern or not path:
        return not pattern
    if not path[0] or not pattern[0]:  # as on a disk, a//b is a/b
        return _matches(path[not path[0] :], pattern[not pattern[0] :])
    if pattern[0] == "**":
        return _matches(path, pattern[1:]) or _matches(path[1:], pattern)
    return fnmatchcase(path[0], pattern[0]) and _matches(path[1:], pattern[1:])
