"""The state of an output folder. One manifest names all its files, so replacing that commits a run."""

import json
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest import Layout, natural_key
from cpstream.io.storage.folder import SCRATCH, Folder, Writer
from cpstream.pipeline.store import frames, migration, progress
from cpstream.pipeline.store.frames import ALL_TABLES, FORMAT, TABLES

T = TypeVar("T")

MANIFEST = "_state/manifest.json"
PUBLISHED = "_published.json"
PATIENCE = 60.0  # seconds to wait for another run to end


@dataclass(frozen=True)
class Manifest:
    settings: dict[str, Any]
    layout: Layout
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)
    generation: int = 0
    cores: dict[str, int] = field(default_factory=dict)  # per window size; an upgrade must not move edges
    index: dict[str, str] = field(default_factory=dict)  # the file of each frame of the Index
    buckets: list[dict[str, str]] = field(default_factory=list)  # the file of each of a bucket's frames
    genomes: dict[str, str] = field(default_factory=dict)  # the files of `calls` and `samples`
    changes: str | None = None  # the last file of that table
    changes_from: int | None = None  # its first generation. Earlier formats had a file for each.
    announces: bool = False  # some run has sent events, so every later change is to be told
    outbox: str | None = None  # the file of the notices that may not have been sent
    cursors: dict[str, Any] = field(default_factory=dict)  # how far each source has been read, by its name
    alerts: list[str] = field(default_factory=list)  # the files of that table
    watch: dict[str, str] = field(
        default_factory=dict
    )  # the files of the incidents, and of what alerts recall
    pulse: dict[str, Any] = field(default_factory=dict)  # when the feed's rows have come
    sent: dict[str, float] = field(default_factory=dict)  # each receiver's place in the news, by its key
    receivers: list[str] = field(default_factory=list)  # the keys of the last run that had any
    column_sets: list[list[str]] = field(default_factory=list)  # that partitions have had, the newest last
    outdated: bool = False  # the buckets are of an earlier format, until a run changes one

    @property
    def tables(self) -> dict[str, str]:
        """The files that users see, and the file of the state that each is a copy of."""
        copies = {
            f"{table}/part-{number:05}.parquet": bucket[table]
            for number, bucket in enumerate(self.buckets)
            for table in TABLES
            if table in bucket  # format 1 lacks one
        }
        copies |= {f"alerts/part-{number:05}.parquet": file for number, file in enumerate(self.alerts)}
        copies |= {f"{table}/part-00000.parquet": file for table, file in self.genomes.items()}
        copies |= (
            {"incidents/part-00000.parquet": self.watch["incidents"]} if "incidents" in self.watch else {}
        )
        first = self.generation if self.changes_from is None else self.changes_from
        # Last, so that whoever sees a generation's changes finds tables that are at least as new.
        return copies | ({f"changes/{first:010}.parquet": self.changes} if self.changes else {})


@dataclass(frozen=True)
class Index:
    """What is known of each partition and series, and where their rows are."""

    partitions: pl.DataFrame = field(default_factory=lambda: frames.empty(frames.PARTITIONS))
    series: pl.DataFrame = field(default_factory=lambda: frames.empty(frames.SERIES))
    extents: pl.DataFrame = field(default_factory=lambda: frames.empty(frames.EXTENTS))
    pending: pl.DataFrame = field(default_factory=lambda: frames.empty(frames.RANGES))  # yet to be searched
    expired: pl.DataFrame = field(default_factory=lambda: frames.empty(frames.EXPIRED))
    forgotten: pl.DataFrame = field(default_factory=lambda: frames.empty(frames.FORGOTTEN))
    ahead: pl.DataFrame = field(default_factory=lambda: frames.empty(frames.AHEAD))

    def __str__(self) -> str:
        return f"{self.extents['n_rows'].sum():,} rows of {len(self.series):,} series"

    @property
    def names(self) -> pl.Series:
        return self.series["series"]

    @property
    def horizons(self) -> pl.DataFrame:
        return self.series["series", "horizon"].drop_nulls()

    def partition_order(self) -> pl.Series:
        """The partitions in the natural order of their paths, which does not depend on when they came."""
        rows = sorted(
            self.partitions["location", "partition"].iter_rows(), key=lambda row: natural_key(row[0])
        )
        return pl.Series([number for _, number in rows], dtype=pl.Int64)


def read_manifest(folder: Folder) -> Manifest | None:
    try:
        stored = json.loads(folder.read(MANIFEST))
        if (written := stored.pop("format")) <= FORMAT:
            stored |= {"outdated": True} if written < FORMAT else {}
            return Manifest(**stored | {"layout": Layout.from_json(stored["layout"])})
    except FileNotFoundError:
        return None
    except NotADirectoryError:
        raise InputError(f"{folder.location}: this is a file. The output must be a folder.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder.location}/{MANIFEST} is damaged ({error}). Restore it, or run into a new folder."
        ) from None
    raise InputError(
        f"{folder.location} has format {written}, from a newer cpstream. This one reads up to format "
        f"{FORMAT}, and has changed nothing there. Upgrade cpstream."
    )


def existing_manifest(folder: Folder) -> Manifest:
    if manifest := read_manifest(folder):
        return manifest
    raise InputError(f"{folder.location}: no run has finished there. Give the --out of `cpstream run`.")


def read_index(folder: Folder, manifest: Manifest | None) -> Index:
    stored = {name: frames.load(folder, file) for name, file in (manifest.index if manifest else {}).items()}
    stored = migration.index_from_1(stored) if stored and "pending" not in stored else stored
    # A column that an earlier format lacks is null, and a frame that it lacks is empty.
    blank = vars(Index())
    return Index(**{name: frames.stacked([frame], blank[name].schema) for name, frame in stored.items()})


def read_committed(folder: Folder, reader: Callable[[Manifest], T]) -> T:
    """Read from one commit, with no lock. If later runs remove its files meanwhile, start again."""
    while True:
        manifest = existing_manifest(folder)
        try:
            return reader(manifest)
        except FileNotFoundError:
            if existing_manifest(folder) == manifest:
                raise


class Store:
    """An output folder, as the one run that may write to it sees it."""

    def __init__(self, folder: Folder, writer: Writer) -> None:
        self.folder = folder
        self.manifest = read_manifest(folder)
        self.index = read_index(folder, self.manifest)
        self._writer = writer
        self._previous_files = self._files()

    def commit(self, manifest: Manifest, index: Index) -> Manifest:
        """Make a run's work the state, all at once, and then show it in the tables' folders."""
        new = {
            name: frame for name, frame in vars(index).items() if not frame.equals(getattr(self.index, name))
        }
        if manifest == self.manifest and not new:
            return manifest
        new = new if manifest.index.keys() == vars(index).keys() else vars(index)
        files = {name: frames.save(self.folder, name, frame) for name, frame in new.items()}
        manifest = replace(manifest, index=manifest.index | files)
        stored = {"format": FORMAT, **vars(manifest), "layout": manifest.layout.to_json()}
        self._writer.commit(MANIFEST, json.dumps(stored, indent=1).encode())
        self.manifest, self.index = manifest, index
        self.publish()
        return manifest

    def publish(self) -> None:
        """Bring the tables' folders up to the manifest, also after a run that died half-way through."""
        if self.manifest is None:
            return
        wanted, done = self.manifest.tables, {}
        with suppress(FileNotFoundError, ValueError, KeyError):
            done = json.loads(self.folder.read(PUBLISHED))["files"]
        present = {name for table in TABLES for name in self.folder.list(table)}
        present |= {name for name in wanted.keys() - present if self.folder.stat(name)}
        due = {name: file for name, file in wanted.items() if done.get(name) != file or name not in present}
        for name, file in due.items():
            self._writer.confirm()
            self.folder.write(name, self.folder.read(file))
        if due:
            record = {"format": FORMAT, "generation": self.manifest.generation, "files": wanted}
            self.folder.write(PUBLISHED, json.dumps(record).encode())

    def sweep(self, *, spare_previous: bool = True) -> None:
        """Remove the files that no commit needs. Those of the one before stay for its readers' sake."""
        manifest = read_manifest(self.folder)  # a commit that seemed to fail may have landed
        if manifest != self.manifest:
            self.manifest, self.index = manifest, read_index(self.folder, manifest)
        needed = self._files() | (self._previous_files if spare_previous else set())
        unused = (self.folder.list(frames.DATA) | self.folder.list(SCRATCH)).keys() - needed
        if unused and (unused := unused - progress.needed_files(self.folder)):
            self._writer.confirm()
            self.folder.delete(unused)

    def _files(self) -> set[str]:
        if (manifest := self.manifest) is None:
            return set()
        groups = (manifest.index, manifest.watch, manifest.genomes, *manifest.buckets)
        named = (file for files in groups for file in files.values())
        rows = pl.concat([self.index.extents["file"], self.index.ahead["file"]]).unique()
        return {*named, *rows, *manifest.alerts, *filter(None, (manifest.changes, manifest.outbox))}


@contextmanager
def writing(folder: Folder) -> Iterator[Store]:
    """Become the folder's one writer, and complete what an earlier one left undone."""
    if read_manifest(folder) is None:
        _refuse_strangers(folder)
    with folder.lock(MANIFEST, PATIENCE) as writer:
        store = Store(folder, writer)
        try:
            store.publish()
            yield store
        finally:
            with suppress(OSError):  # it must not hide why a run failed, and the next run sweeps too
                store.sweep()


def _refuse_strangers(folder: Folder) -> None:
    for table in ALL_TABLES:
        if folder.list(table) and read_manifest(folder) is None:  # another run may just have committed
            raise InputError(
                f"{folder.location}/{table} holds files, but there is no state beside it. "
                "Restore the folder _state, or give a new folder as --out."
            )
