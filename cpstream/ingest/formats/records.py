"""JSON Lines, and a JSON array of objects."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from cpstream.core.errors import InputError
from cpstream.ingest.formats import limits
from cpstream.ingest.messages import Warn


def read_lines(blocks: Iterable[bytes], warn: Warn) -> Iterator[pl.DataFrame]:
    line = 0
    for block in blocks:
        try:
            # Polars is slow to refuse a first record that is too wide.
            limits.check_columns(block.count(b'":', 0, block.find(b"\n") % (len(block) + 1)))
            frame = pl.read_ndjson(block, infer_schema_length=None)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            frame = _frame(_records(block, line, warn))
        line += block.count(b"\n")
        yield frame


def read_array(content: bytes) -> pl.DataFrame:
    try:
        records = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    if not all(isinstance(record, dict) for record in records):
        raise InputError("its JSON array must hold an object per row.")
    return _frame(records)


def _records(block: bytes, lines_before: int, warn: Warn) -> Iterator[dict[str, Any]]:
    """Python's parser takes NaN and mixed types, and says where a fault is."""
    lines = block.split(b"\n")
    for number, line in enumerate(lines, 1):
        if not (line := line.strip().removesuffix(b",")) or line.startswith((b"//", b"#", b"```")):
            continue
        try:
            record = json.loads(line)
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


def _frame(records: Iterable[dict[str, Any]]) -> pl.DataFrame:
    rows = [dict(_flat(record)) for record in records]
    columns = dict.fromkeys(name for row in rows for name in row)
    limits.check_columns(len(columns))
    try:
        return pl.DataFrame([_column(name, [row.get(name) for row in rows]) for name in columns])
    except UnicodeError:
        raise InputError("it has a \\u escape that is half of a character.") from None


def _column(name: str, values: list[Any]) -> pl.Series:
    text = pl.Series(name, [None if value is None else str(value) for value in values], pl.String)
    types = set(map(type, values)) - {type(None)}
    return text.cast(pl.Float64, strict=False) if types in ({float}, {float, int}) else text


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            yield prefix + name, value
