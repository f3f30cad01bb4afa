"""A partition's bytes, unpacked as they are read."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from cpstream.core.errors import InputError
from cpstream.io.ingest.formats import limits
from cpstream.io.ingest.partitions import Partition, on_disk

_ZSTD = b"\x28\xb5\x2f\xfd"


class Content:
    """Told by its first bytes, since extensions are often wrong."""

    def __init__(self, file: IO[bytes], path: str | None, closing: ExitStack) -> None:
        self._file, self._delivered = file, 0
        self._run = (0, 0)  # the bytes delivered and consumed before the stretch whose ratio is watched
        with _damage():
            self._stream = closing.enter_context(_unpacking(file))
            self.start: bytes = self._stream.read(4096)
        self._unread = self.start
        self._packed = self._stream is not file
        self.path = None if self._packed else path  # where a library can read the content itself

    def read(self, size: int, limit: int = limits.MAX_UNPACKED) -> bytes:
        """About `size` more bytes, up to a line feed if one is near; none at the end."""
        with _damage():
            chunk = b"".join([self._unread, self._stream.read(size), self._stream.readline(4096)])
            self._unread = self._stream.read(1)
        self._delivered += len(chunk)
        if self._packed:
            limits.check_unpacked(self._delivered, self._delivered, limit)
            unpacked, packed = self._delivered - self._run[0], self._file.tell() - self._run[1]
            limits.check_unpacked(unpacked, packed, limit)
            if packed > limits.MIB:
                self._run = (self._delivered, self._file.tell())
        return chunk

    @property
    def has_more(self) -> bool:
        return bool(self._unread)

    def whole(self) -> bytes:
        gathered = io.BytesIO()  # a join would hold it twice
        gathered.writelines(iter(lambda: self.read(limits.SMALL // 2, limits.MAX_WHOLE), b""))
        return gathered.getvalue()


@contextmanager
def open_content(partition: Partition) -> Iterator[Content]:
    with ExitStack() as closing:
        if partition.fetch:
            yield Content(io.BytesIO(partition.fetch()), None, closing)
            return
        file = closing.enter_context(open(path := on_disk(partition.location), "rb"))
        if file.seekable():
            yield Content(file, path if path == partition.location else None, closing)
        else:
            yield Content(io.BytesIO(file.read()), None, closing)


def _unpacking(file: IO[bytes]) -> Any:
    magic = file.read(10)
    file.seek(0)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if re.match(rb"BZh\d(1AY&SY|\x17rE8P)", magic):
        return bz2.BZ2File(file)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(file)
    if magic.startswith(_ZSTD):
        import pyarrow as pa

        return io.BufferedReader(pa.CompressedInputStream(file, "zstd"))
    return _member(file) if magic.startswith(b"PK\x03\x04") else file


def _member(file: IO[bytes]) -> IO[bytes]:
    """The one file in a ZIP archive. A workbook is such an archive too, and is left as it is."""
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX)|/$", name)]
    if {"[Content_Types].xml", "META-INF/manifest.xml"} & set(names):
        file.seek(0)
        return file
    if len(names) != 1:
        raise InputError(f"the archive holds {len(names)} files. Unpack it, and give the folder.")
    return archive.open(names[0])


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as e:
        if isinstance(e, InputError) or getattr(e, "errno", None) not in (None, 22):  # the disk's fault
            raise
        raise InputError(f"it is cut off or damaged, and cannot be unpacked: {e}") from None
