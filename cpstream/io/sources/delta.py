"""A Delta Lake table: the files that its log counts, of all that lie in its folder."""

import hashlib
import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import unquote

import numpy as np
import polars as pl

from cpstream.core.errors import InputError
from cpstream.core.options import ReadOptions
from cpstream.io.ingest import Layout, Partition
from cpstream.io.ingest.messages import first_line
from cpstream.io.sources.base import Held, Listed, Offer, Source, extra
from cpstream.io.sources.paged import PassingError
from cpstream.io.storage.folder import Folder, LocalFolder, Stat, retried
from cpstream.io.storage.locations import open_folder

DELTA_LOG = "_delta_log"
_PHYSICAL = "delta.columnMapping.physicalName"
# The features of a table that need nothing of a reader but what is done here.
_KNOWN = {"columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "v2Checkpoint"}
_KNOWN |= {"vacuumProtocolCheck", "variantType", "variantType-preview", "typeWidening-preview"}


@dataclass(frozen=True)
class Delta(Source):
    is_chosen: Callable[[str], bool] = bool  # of a file's location, where a glob picks some of them

    @classmethod
    def claims(cls, given: str, reading: ReadOptions) -> bool:
        try:
            return bool(open_folder(given).list(DELTA_LOG))
        except (OSError, InputError):  # as files, it gets the message
            return False

    @retried
    def offer(self, cursor: Any, layout: Layout | None, held: Held) -> Offer:
        deltalake, folder = extra("deltalake", "delta", self.given), open_folder(self.given)
        try:
            table = deltalake.DeltaTable(folder.location, storage_options=_access(folder))
            if strange := set(table.protocol().reader_features or ()) - _KNOWN:
                raise InputError(
                    f"{self.given}: this Delta table needs {', '.join(strange)}, which is not read."
                )
            listed, reached = self._listed(table, folder), [table.metadata().id, table.version()]
            return Offer(listed, reached, partial(self._covers, folder), _may_expire(table, cursor))
        except (deltalake.exceptions.DeltaError, OSError) as error:
            kind = PassingError if isinstance(error, OSError) else InputError
            raise kind(f"{self.given}: its Delta log cannot be read: {first_line(error)}") from None

    def _covers(self, folder: Folder, location: str) -> bool:
        return location.startswith(f"{folder.location}/") and self.is_chosen(location.rsplit("#", 1)[0])

    def _listed(self, table: Any, folder: Folder) -> list[Listed]:
        stored = {field.metadata.get(_PHYSICAL, field.name): field.name for field in table.schema().fields}
        mapped = stored if any(old != new for old, new in stored.items()) else {}
        deleted, listed = _deleted_rows(table), []
        files = pl.DataFrame(table.get_add_actions()).select("path", "size_bytes", "^partition$")
        for file in files.iter_rows(named=True):
            if "://" in (name := unquote(file["path"])) or name.startswith(("/", "file:")):
                raise InputError(
                    f"{self.given}: this Delta table has files elsewhere, as a shallow clone does."
                )
            location = f"{folder.location}/{name}"
            if not self.is_chosen(location):
                continue
            keys = {stored.get(key, key): value for key, value in (file.get("partition") or {}).items()}
            keys = {key: value for key, value in keys.items() if key not in Partition(location, "").hive_keys}
            gone = deleted.get(name.rpartition("/")[2], np.empty(0, np.int64))
            fetch = None if isinstance(folder, LocalFolder) else partial(folder.read, name)
            if keys or mapped or len(gone):
                fetch = partial(_as_logged, folder, name, keys, mapped, gone)
            # A file is never written twice, but the log can change what it means. With rows deleted it is
            # another partition, as if the file had been rewritten.
            version = hashlib.sha256(
                repr((file["size_bytes"], keys, mapped)).encode() + gone.tobytes()
            ).hexdigest()
            location += f"#{version[:8]}" * bool(len(gone))
            listed.append(Listed(self, Partition(location, name, fetch), Stat(file["size_bytes"], version)))
        return listed


def _may_expire(table: Any, cursor: Any) -> bool:
    """Unless the log shows that no commit since the last run has deleted a row."""
    if not cursor or cursor[0] != table.metadata().id or (count := table.version() - cursor[1]) < 0:
        return True
    commits = list(table.history(count)) if count else []
    return len(commits) < count or not all(map(_deletes_nothing, commits))


def _deletes_nothing(commit: dict[str, Any]) -> bool:
    """RESTORE takes rows back as mistakes, which is no expiry."""
    operation = str(commit.get("operation"))
    if operation == "MERGE":
        return "delete" not in str(commit.get("operationParameters")).lower()
    is_append = "Append" in map(str, (commit.get("operationParameters") or {}).values())
    return is_append or operation.startswith(("UPDATE", "OPTIMIZE", "VACUUM", "RESTORE", "SET ", "ADD "))


def _access(folder: Folder) -> dict[str, str] | None:
    if isinstance(folder, LocalFolder):
        return None
    from cpstream.io.storage.aws import storage_options

    return storage_options()


def _deleted_rows(table: Any) -> dict[str, np.ndarray]:
    """By the last part of a file's name, which is unique."""
    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    return {
        unquote(uri).rpartition("/")[2]: np.flatnonzero(~kept.to_numpy())
        for batch in table.deletion_vectors()
        for uri, kept in zip(*pl.DataFrame(batch)["filepath", "selection_vector"], strict=True)
    }


def _as_logged(
    folder: Folder, name: str, keys: dict[str, Any], mapped: dict[str, str], gone: np.ndarray
) -> bytes:
    """A file with its columns' names of today and its keys, and without its deleted rows."""
    rows = pl.read_parquet(folder.read(name))
    rows = rows.filter(~np.isin(np.arange(len(rows)), gone))
    if mapped:
        rows = pl.DataFrame({mapped[cells.name]: cells for cells in rows if cells.name in mapped})
    rows = rows.with_columns(pl.lit(value).cast(pl.String).alias(key) for key, value in keys.items())
    rows.write_parquet(content := io.BytesIO(), compression="lz4")
    return content.getvalue()
