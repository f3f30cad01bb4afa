"""Find the partitions of a feed: in files, folders, globs and s3:// URLs."""

import glob
import hashlib
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from cpstream.core.errors import InputError
from cpstream.ingest import Partition, choose_partitions, natural_key
from cpstream.store.folder import Folder, LocalFolder, Stat, open_folder
from cpstream.store.frames import ALL_TABLES

_WILDCARD = re.compile(r"[*?[]")


@dataclass(frozen=True)
class Listed:
    partition: Partition
    stat: Stat

    def digest(self) -> str:
        if self.partition.fetch:
            return self.stat.version  # an object's tag already follows its content
        with open(self.partition.location, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


def nothing_found(inputs: Iterable[str]) -> InputError:
    return InputError(
        f"{', '.join(inputs)}: no data file is there. Names that start with _ or . are skipped."
    )


def list_inputs(inputs: Iterable[str], out: Folder | None = None) -> list[Listed]:
    """The partitions with their sizes and versions, less the tables of the output folder."""
    own = tuple(f"{out.location}/{table}/" for table in ALL_TABLES) if out else ()
    found: dict[str, Listed] = {}
    for given in inputs:
        for listed in _list_url(given) if "://" in given else _list_path(given):
            if not listed.partition.location.startswith(own):
                found.setdefault(listed.partition.location, listed)
    return [found[location] for location in sorted(found, key=natural_key)]


def absolute(given: str) -> str:
    """An input or output as it is named from any working folder."""
    return given if "://" in given else os.path.abspath(os.path.expanduser(given))


def still_exists(location: str) -> bool:
    parent, _, name = location.rpartition("/")
    try:
        return open_folder(parent or "/").stat(name) is not None
    except OSError:
        return True  # for all that can be told


def _list_path(given: str) -> list[Listed]:
    path = Path(absolute(given))
    if path.is_dir():
        folder = LocalFolder(path.resolve())
        return _chosen(folder, folder.list())
    if found := (folder := LocalFolder(path.parent.resolve())).stat(path.name):
        return [_listed(folder, path.name, found)]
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
    return _chosen(folder, files)


def _list_url(given: str) -> list[Listed]:
    root, pattern = _split_glob(given.rstrip("/"))
    folder = open_folder(root)
    if files := folder.list():
        parts = pattern.split("/") if pattern else []
        return _chosen(folder, {name: files[name] for name in files if _matches(name.split("/"), parts)})
    parent, _, name = root.rpartition("/")
    if not pattern and parent != "s3:/" and (found := (folder := open_folder(parent)).stat(name)):
        return [_listed(folder, name, found)]
    return []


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
    if pattern[0] == "**":
        return _matches(path, pattern[1:]) or _matches(path[1:], pattern)
    return fnmatchcase(path[0], pattern[0]) and _matches(path[1:], pattern[1:])


def _chosen(folder: Folder, files: dict[str, Stat]) -> list[Listed]:
    return [_listed(folder, name, files[name]) for name in choose_partitions(files)]


def _listed(folder: Folder, name: str, found: Stat) -> Listed:
    fetch = None if isinstance(folder, LocalFolder) else partial(folder.read, name)
    return Listed(Partition(f"{folder.location}/{name}", name, fetch), found)
