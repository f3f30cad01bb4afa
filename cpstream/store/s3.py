"""A folder on S3. Credentials and the endpoint come from the usual AWS_* variables."""

import errno
import io
import os
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import Any, BinaryIO, cast

from obstore import exceptions
from obstore.store import S3Store

from cpstream.store.folder import LOCK, BusyError, Stat, Writer, busy

LEASE = 30.0  # seconds without renewal after which a lock's holder counts as dead


@cache
def _bucket(name: str, endpoint: str) -> S3Store:
    return S3Store(
        name,
        client_options={"allow_http": endpoint.startswith("http://"), "timeout": timedelta(minutes=10)},
        retry_config={"max_retries": 6, "retry_timeout": timedelta(minutes=1)},
    )


@dataclass(frozen=True)
class S3Folder:
    location: str

    def read(self, name: str) -> bytes:
        with self._at(name) as (store, key):
            return bytes(store.get(key).bytes())

    def open(self, name: str) -> BinaryIO:
        with self._at(name) as (store, key):
            return cast(BinaryIO, _Ranges(self, name, store.head(key)["size"]))

    def write(self, name: str, content: bytes) -> None:
        with self._at(name) as (store, key):
            store.put(key, content)

    def delete(self, names: Iterable[str]) -> None:
        with self._at("") as (store, prefix):
            if keys := [f"{prefix}/{name}".lstrip("/") for name in names]:
                store.delete(keys)

    def list(self, below: str = "") -> dict[str, Stat]:
        with self._at("") as (_, root), self._at(below) as (store, prefix):
            return {
                found["path"].removeprefix(root).lstrip("/"): Stat(found["size"], str(found["e_tag"]))
                for page in store.list(prefix or None, chunk_size=1000)
                for found in page
            }

    @contextmanager
    def lock(self, guarded: str, patience: float) -> Iterator[Writer]:
        lease = _Lease(self, guarded, patience)
        try:
            yield lease
        finally:
            lease.release()

    def stat(self, name: str) -> Stat | None:
        with suppress(FileNotFoundError), self._at(name) as (store, key):
            found = store.head(key)
            return Stat(found["size"], str(found["e_tag"]))
        return None

    def swap(self, name: str, content: bytes, version: str | None) -> str:
        """Write a file only if it is still at `version`, or with None still absent. Gives the new version."""
        with self._at(name) as (store, key):
            try:
                mode: Any = {"e_tag": version} if version else "create"
                return str(store.put(key, content, mode=mode)["e_tag"])
            except (exceptions.AlreadyExistsError, exceptions.PreconditionError, FileNotFoundError):
                # A write whose answer was lost is sent again, and then conflicts with itself.
                with suppress(FileNotFoundError):
                    found = store.get(key)
                    written = str(found.meta["e_tag"])
                    if found.bytes() == content:
                        return written
                raise busy(self) from None

    @contextmanager
    def _at(self, name: str) -> Iterator[tuple[S3Store, str]]:
        """The bucket and a name's key in it. Errors become those of a disk."""
        bucket, _, key = f"{self.location}/{name}".removeprefix("s3://").partition("/")
        endpoint = os.environ.get("AWS_ENDPOINT_URL") or os.environ.get("AWS_ENDPOINT", "")
        try:
            yield _bucket(bucket, endpoint), key.strip("/")
        except exceptions.BaseError as error:
            cause = str(error).partition("\n")[0]
            raise OSError(errno.EREMOTE, cause, f"{self.location}/{name}") from None


class _Ranges(io.RawIOBase):
    """An object that is read by ranges, as Parquet readers do."""

    def __init__(self, folder: S3Folder, name: str, size: int) -> None:
        self._folder, self._name, self._size, self._position = folder, name, size, 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = self._position
        self._position = self._size if size < 0 else min(start + size, self._size)
        with self._folder._at(self._name) as (store, key):
            return bytes(store.get_range(key, start=start, end=self._position))


class _Lease:
    """A lock that its holder keeps renewing. Nobody compares clocks: a waiter watches for renewals."""

    def __init__(self, folder: S3Folder, guarded: str, patience: float) -> None:
        self._folder = folder
        self._version = self._acquire(patience)
        self._guarded = folder.stat(guarded)
        self._renewing = threading.Lock()
        self._ended = threading.Event()
        threading.Thread(target=self._keep, daemon=True).start()

    def confirm(self) -> None:
        with self._renewing:
            if not self._ended.is_set():
                self._version = self._folder.swap(LOCK, uuid.uuid4().bytes, self._version)

    def commit(self, name: str, content: bytes) -> None:
        self.confirm()
        version = self._folder.swap(name, content, self._guarded.version if self._guarded else None)
        self._guarded = Stat(len(content), version)

    def release(self) -> None:
        """An empty lock is free. A delete could not be made conditional on every S3 server."""
        with self._renewing, suppress(OSError):
            self._ended.set()
            self._folder.swap(LOCK, b"", self._version)

    def _acquire(self, patience: float) -> str:
        began = changed = time.monotonic()
        first = seen = self._folder.stat(LOCK)
        while True:
            if seen is None or not seen.size or time.monotonic() - changed > LEASE:
                with suppress(BusyError):
                    return self._folder.swap(LOCK, uuid.uuid4().bytes, seen.version if seen else None)
            if seen != first and time.monotonic() - began > patience:
                raise busy(self._folder)
            time.sleep(LEASE / 30)
            if (now := self._folder.stat(LOCK)) != seen:
                seen, changed = now, time.monotonic()

    def _keep(self) -> None:
        while not self._ended.wait(LEASE / 6):
            with suppress(OSError):  # the next commit finds out whether the lease was lost
                self.confirm()
