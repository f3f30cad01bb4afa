"""Text in any encoding and with any line end, as blocks of whole UTF-8 lines."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from cpstream.core.errors import InputError
from cpstream.io.ingest.formats import limits
from cpstream.io.ingest.formats.content import Content
from cpstream.io.ingest.messages import Warn

FIRST_BLOCK = limits.MIB  # all that a survey reads
BLOCK = 16 * limits.MIB
# Of the rest, a few letters cannot tell one from another.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
_ENCODINGS += ["cp1252", "cp1251", "cp1253", "cp932", "gb18030", "cp949"]
_CONTROL = re.compile(rb"[\x02-\x08\x0e-\x19]")


def chunks(content: Content, encoding: str | None, warn: Warn) -> Iterator[bytes]:
    """The text as UTF-8, cut anywhere."""
    if len(_CONTROL.findall(content.start)) > 4 + len(content.start) // 50:
        raise InputError("it is not a table in a known format: Parquet, Arrow, CSV, JSON, Excel or NetCDF.")
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    for chunk in chain([content.read(FIRST_BLOCK)], iter(lambda: content.read(BLOCK), b"")):
        if not (decoder or chunk.isascii()):
            decoder = codecs.getincrementaldecoder(_detected(chunk, warn))("replace")
        try:
            yield (decoder.decode(chunk).encode() if decoder else chunk).removeprefix(codecs.BOM_UTF8)
        except UnicodeError:
            raise InputError(f"the text is not valid {encoding}. Give its --encoding.") from None


def blocks(chunks: Iterable[bytes], content: Content) -> Iterator[bytes]:
    """Lines end in a line feed, but for the last if the file's does not."""
    rest = b""
    for chunk in chunks:
        text = rest + chunk
        held = b"\r" if content.has_more and text.endswith(b"\r") else b""  # its line feed may follow
        text = _plain(text.removesuffix(held))
        limits.check_lines(text)
        cut = text.rfind(b"\n") + 1 if content.has_more else len(text)
        rest = text[cut:] + held
        if cut:
            yield text[:cut]


def _plain(text: bytes) -> bytes:
    if b"\0" in text or b"\x1a" in text:  # as memory cards and old programs pad a file
        text = text.translate(None, b"\0\x1a")
    for line_end in (b"\r\n", b"\r\n", b"\r"):  # twice, for files that were converted twice
        if b"\r" in text:
            text = text.replace(line_end, b"\n")
    return text


def _detected(chunk: bytes, warn: Warn) -> str:
    """From the first line that is not ASCII: among all the digits, its letters would not count."""
    import chardet

    line = next(line for line in io.BytesIO(chunk) if not line.isascii())
    if not (encoding := chardet.detect(line, include_encodings=_ENCODINGS)["encoding"]):
        raise InputError("its text is in no known encoding. Give its --encoding.")
    if not encoding.lower().startswith("utf"):
        warn(f"the text is not UTF-8, and is read as {encoding}. If that is wrong, give --encoding.")
    return encoding
