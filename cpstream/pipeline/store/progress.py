"""What a long run has done and not yet committed, so that the next goes on from there if it is killed.

All of it is named for the commit, inputs and settings that it rests on, and counts for no others.
"""

import io
import json
import uuid
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from cpstream.io.storage.folder import Folder
from cpstream.pipeline.store import frames

PROGRESS = "_state/progress"
_READ = f"{PROGRESS}/read.json"


class Checkpoint(NamedTuple):
    """How far reading had come."""

    basis: str
    layout: dict[str, Any]
    cursors: dict[str, Any]
    files: dict[str, str]  # of each frame of the index
    rows: list[str]  # the files that those name


@dataclass(frozen=True)
class Progress:
    folder: Folder
    basis: str

    def save_read(self, layout: Any, cursors: dict[str, Any], index: dict[str, pl.DataFrame]) -> None:
        files = {name: frames.save(self.folder, name, frame) for name, frame in index.items()}
        checkpoint = Checkpoint(
            self.basis, layout, cursors, files, index["extents"]["file"].unique().to_list()
        )
        self.folder.write(_READ, json.dumps(checkpoint._asdict()).encode())

    def load_read(self) -> Checkpoint | None:
        if not (found := _checkpoint(self.folder)) or found.basis != self.basis:
            return None
        return found if self.folder.list(frames.DATA).keys() >= {*found.files.values(), *found.rows} else None

    def save_searched(self, tiles: pl.DataFrame) -> None:
        tiles.write_parquet(content := io.BytesIO())
        self.folder.write(f"{PROGRESS}/{self.basis}-{uuid.uuid4().hex[:20]}.parquet", content.getvalue())

    def load_searched(self) -> list[pl.DataFrame]:
        own = (name for name in self.folder.list(PROGRESS) if name.startswith(f"{PROGRESS}/{self.basis}-"))
        return [frames.load(self.folder, name) for name in own]


def needed_files(folder: Folder) -> set[str]:
    return {*found.files.values(), *found.rows} if (found := _checkpoint(folder)) else set()


def clear(folder: Folder) -> None:
    if names := folder.list(PROGRESS):
        folder.delete(names)


def _checkpoint(folder: Folder) -> Checkpoint | None:
    with suppress(FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        return Checkpoint(**json.loads(folder.read(_READ)))
    return None
