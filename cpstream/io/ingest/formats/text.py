"""Text in any encoding and with any line end, as blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterable, Iterator

from cpstream.core.errors import InputError
from cpstream.io.ingest.formats import limits
from cpstream.io.ingest.formats.content import Content
from cpstream.io.ingest.messages import Warn

FIRST_BLOCK = limits.MIB  # all that a survey reads
BLOCK = 16 * limits.MIB
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LEGACY = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_CONTROL = re.compile(rb"[\x02-\x08\x0e-\x19]")


def chunks(content: Content, encoding: str | None, warn: Warn) -> Iterator[bytes]:
    """The text as UTF-8, cut anywhere."""
    decode = _Decoder(_wide_encoding(content.start) or encoding, warn)
    first = decode(content.read(FIRST_BLOCK))
    if len(_CONTROL.findall(first, 0, 4096)) > 4 + min(len(first), 4096) // 50:
        raise InputError("it is not a table in a known format: Parquet, Arrow, CSV, JSON, Excel or NetCDF.")
    yield first.removeprefix(codecs.BOM_UTF8)
    while content.has_more:
        yield decode(content.read(BLOCK))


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


class _Decoder:
    """Passes ASCII through untouched, and settles the encoding at the first bytes that are not."""

    def __init__(self, encoding: str | None, warn: Warn) -> None:
        self._warn = warn
        self._given = encoding
        self._decoder = codecs.getincrementaldecoder(encoding)() if encoding else None

    def __call__(self, chunk: bytes) -> bytes:
        if self._decoder is None:
            if chunk.isascii():
                return chunk
            if (guess := _narrow_encoding(chunk)) != "utf-8":
                self._warn(
                    f"the text is not UTF-8, and is read as {guess}. If that is wrong, give --encoding."
                )
            self._decoder = codecs.getincrementaldecoder(guess)("replace")
        try:
            return self._decoder.decode(chunk).encode()
        except UnicodeError:
            raise InputError(f"the text is not valid {self._given}. Give its --encoding.") from None


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 + min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _narrow_encoding(chunk: bytes) -> str:
    start = re.search(rb"[\x80-\xff]", chunk).start()  # type: ignore[union-attr]
    sample = chunk[max(0, start - 20) : start + 100_000]
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    if 4 * text.count("\ufffd") <= len(re.findall(r"[^\x00-\x7f]", text)):
        return "utf-8"
    # Western text has its accents one or two at a time, and too few of them for statistics.
    if not re.search(rb"[\x80-\xff]{3}|([\x81-\x9f][\x40-\x7e]){2}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = dict.fromkeys(word for word in re.findall(rb"[\x40-\xff]+", sample) if not word.isascii())
    best = from_bytes(b" ".join(words), cp_isolation=_LEGACY).best()
    return best.encoding if best else "cp1252"
