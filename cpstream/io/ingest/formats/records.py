"""Records of named fields: JSON Lines, JSON arrays of objects, and the labels of series."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest.formats import limits
from cpstream.io.ingest.messages import Warn

Record = dict[str, Any]

MOST_LABELS = 50  # that become columns; the key holds them all
_FEW_KEYS = 500  # polars takes time that grows with the square of the keys that rows do not share
_GAP = re.compile(r"[\s,]*")


class Labelled(NamedTuple):
    """Readings from a format that says itself which series each belongs to."""

    readings: pl.DataFrame
    labels: pl.DataFrame  # a row for each reading; the first column is the key of its series


def label_table(key: str, names: Sequence[str], labels: Sequence[Mapping[str, Any]]) -> pl.DataFrame:
    """A row per series: its name under `key`, and then its labels."""
    kept = islice((name for name in dict.fromkeys(chain(*labels)) if name != key), MOST_LABELS)
    columns = (texts(name, (each.get(name) for each in labels)) for name in texts("", kept) if name)
    return pl.DataFrame([texts(key, names), *columns])


def read_lines(blocks: Iterable[bytes], warn: Warn) -> Iterator[pl.DataFrame]:
    line = 0
    for block in blocks:
        frame = _by_polars(block)
        yield from frames(_records(block, line, warn)) if frame is None else [frame]
        line += block.count(b"\n")


def elements(chunks: Iterator[bytes], opening: str = r"\[") -> Iterator[Record]:
    """The objects of each array that follows the pattern `opening`, with no more than a few in memory."""
    decode, parse = codecs.getincrementaldecoder("utf-8")("replace").decode, json.JSONDecoder().raw_decode
    text, place, inside = "", 0, False
    while True:
        fault = "it ends within its array"
        if inside:
            place = _GAP.match(text, place).end()  # type: ignore[union-attr]
            if text.startswith("]", place):
                inside = False
                continue
            try:
                record, place = parse(text, place)
            except (ValueError, RecursionError) as error:  # it may go on in the next chunk
                fault = fault if place == len(text) else getattr(error, "msg", "it is nested too deeply")
            else:
                if not isinstance(record, dict):
                    raise InputError("its JSON array must hold an object per row.")
                yield record
                continue
        elif found := re.compile(opening).search(text, place):
            place, inside = found.end(), True
            continue
        else:
            place = max(place, len(text) - 1000)
        chunk = next(chunks, None) if len(text) - place <= limits.MAX_OBJECT else None
        if chunk is None:
            if not inside:
                return
            size = f", or is longer than {limits.MAX_OBJECT // limits.MIB} MiB, which is the limit"
            raise InputError(
                f"the object at {text[place : place + 40]!r} is not valid JSON ({fault})"
                f"{size * (len(text) - place > limits.MAX_OBJECT)}."
            )
        text, place = text[place:] + decode(chunk), 0


def frames(records: Iterable[Record]) -> Iterator[pl.DataFrame]:
    """In batches, with a column per field."""
    rows: list[Record] = []
    columns: dict[str, None] = {}
    n_rows = n_cells = 0
    for record in records:
        try:
            rows.append(row := dict(_flat(record)))
        except RecursionError:
            raise InputError("its objects are nested too deeply.") from None
        n_rows, n_cells = n_rows + 1, n_cells + len(row)
        if not columns.keys() >= row.keys():
            columns |= dict.fromkeys(row)
            limits.check_sparse(len(columns), n_cells / n_rows)
        if len(rows) * (len(columns) + 10) >= limits.BATCH_CELLS:
            yield _frame(rows, columns)
            rows = []
    if rows:
        yield _frame(rows, columns)


def texts(name: str, values: Iterable[Any]) -> pl.Series:
    try:
        return pl.Series(name, [None if value is None else str(value) for value in values], pl.String)
    except UnicodeError:
        raise InputError("it has a \\u escape that is half of a character.") from None


def _by_polars(block: bytes) -> pl.DataFrame | None:
    """None for a block with a fault, or with so many keys that its grid might not fit in memory."""
    in_first = block.count(b'":', 0, block.find(b"\n") % (len(block) + 1))
    limits.check_columns(in_first)
    keys = pl.Series([block.decode(errors="replace")]).str.extract_all(r'"(?:[^"\\\n]|\\.)*"\s*:').explode()
    if keys.n_unique() > in_first + _FEW_KEYS:
        return None
    try:
        schema = pl.scan_ndjson(block, infer_schema_length=None).collect_schema()
        if sum(map(_width, schema.values())) * block.count(b"\n") > 8 * limits.BATCH_CELLS:
            return None
        return pl.read_ndjson(block, schema=schema) if schema else None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, RecursionError):
        return None


def _width(dtype: Any) -> int:
    return sum(_width(field.dtype) for field in dtype.fields) if isinstance(dtype, pl.Struct) else 1


def _records(block: bytes, lines_before: int, warn: Warn) -> Iterator[Record]:
    """Python's parser takes NaN and mixed types, and says where a fault is."""
    lines = block.split(b"\n")
    for number, line in enumerate(lines, 1):
        if not (line := line.strip().removesuffix(b",")) or line.startswith((b"//", b"#", b"```")):
            continue
        try:
            record = _parsed(line)
        except (ValueError, RecursionError):
            if number == len(lines) > 1:
                warn("its last line is unfinished, and is left out.")
                return
            record = None
        if not isinstance(record, dict):
            raise InputError(
                f"line {lines_before + number} is not a valid JSON object. Write one object per line."
            )
        yield record


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except ValueError:  # a logger that prints field by field may leave a comma after the last
        return json.loads(re.sub(rb'("(?:[^"\\]|\\.)*+"?)|,\s*+(?=[}\]])', rb"\1", line))


def _frame(rows: list[Record], columns: Iterable[str]) -> pl.DataFrame:
    return pl.DataFrame([_column(name, [row.get(name) for row in rows]) for name in texts("", columns)])


def _column(name: str, values: list[Any]) -> pl.Series:
    text = texts(name, values)
    types = set(map(type, values)) - {type(None)}
    return text.cast(pl.Float64, strict=False) if types in ({float}, {float, int}) else text


def _flat(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            yield prefix + name, value
