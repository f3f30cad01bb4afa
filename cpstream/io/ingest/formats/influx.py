"""InfluxDB's line protocol, and the CSV of its Flux queries."""

import re
from collections.abc import Iterable, Iterator

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest.formats import limits
from cpstream.io.ingest.formats.records import Labelled, label_table
from cpstream.io.ingest.messages import Warn
from cpstream.io.ingest.notation.spelling import PLAIN

KEY = "series_key"
_WORD = r"(?:[^ ,=\\]|\\.)+"
_FIELD = rf'{_WORD}=(?:"(?:[^"\\]|\\.)*"|{PLAIN}[iu]?|(?i:true|false|t|f|nan|[-+]?inf))'
_LINE = (
    rf"^(?P<key>{_WORD}(?:,{_WORD}={_WORD})*) +(?P<fields>{_FIELD}(?:,{_FIELD})*)(?: +(?P<time>-?[0-9]+))?$"
)
_NOTE = r"^(#|CREATE DATABASE |$)"
_FLUX = {"result", "table", "start", "stop"}  # say nothing of a series


def is_line_protocol(start: bytes) -> bool:
    lines = pl.Series(start[: 64 * 1024].decode(errors="replace").splitlines()[:100], dtype=pl.String)
    points = lines.filter(~lines.str.contains(_NOTE)).str.strip_chars()[:3]
    return 2 * points.str.contains(_LINE).sum() >= max(len(points), 1)


def read_line_protocol(blocks: Iterable[bytes], warn: Warn) -> Iterator[Labelled]:
    """A table per measurement. Lines of one series and time are one row, wherever they stand in the file."""
    parts, line, count = [], 0, 0
    for block in blocks:
        parts.append(_readings(block, line, warn))
        line, count = line + block.count(b"\n"), count + len(parts[-1])
        limits.check(count, limits.MAX_READINGS, "readings or more")
    readings = pl.concat(parts)
    del parts
    written = readings["key"].unique(maintain_order=True).cast(pl.String)
    keys = [_in_order(key) for key in written]
    distinct = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    labels = label_table(KEY, list(distinct), [_tags(key) for key in distinct])
    place = (
        pl.col("key").cast(pl.String).replace_strict(written, [distinct[key] for key in keys], default=None)
    )
    readings = readings.with_columns(place) if keys else readings
    measurements = labels["measurement"].rank("dense") if keys else pl.Series(dtype=pl.UInt32)
    limits.check(measurements.n_unique(), limits.MAX_TABLES, "measurements")
    for _, rows in readings.group_by(measurements.gather(readings["key"]).alias("of"), maintain_order=True):
        yield from _side_by_side(rows, labels)


def is_flux(frame: pl.DataFrame) -> bool:
    return {"_time", "_value", "_field"} <= set(frame.columns)


def with_series_key(frame: pl.DataFrame) -> Labelled:
    """Flux gives a row per field. Its other columns are tags, but for those about the query."""
    rest = frame.drop("_time", "_value")
    tags = sorted(name for name in rest.columns if name.lstrip("_") not in {*_FLUX, "field", "measurement"})
    pairs = [
        f"{name}=" + pl.col(name).cast(pl.String) for name in tags if frame[name].count() and name != "index"
    ]
    head = pl.concat_str(
        *["_measurement"] * ("_measurement" in rest), *pairs, pl.lit(None), separator=",", ignore_nulls=True
    )
    key = pl.concat_str(head, "_field", separator=" ").str.strip_chars().alias(KEY)
    return Labelled(frame.select("_time", "_value"), rest.select(key, pl.exclude(KEY)))


def _readings(block: bytes, lines_before: int, warn: Warn) -> pl.DataFrame:
    """A row per numeric field."""
    lines = pl.Series("text", [block.decode(errors="replace")]).str.split("\n").explode().str.strip_chars()
    points = lines.str.extract_groups(_LINE).struct.unnest().with_row_index("line")
    wrong = (points["key"].is_null() & ~lines.str.contains(_NOTE)).arg_true()
    if len(wrong) and wrong[0] < len(lines) - 1:
        raise InputError(
            f"line {lines_before + wrong[0] + 1} is not of InfluxDB's line protocol, as the first are: "
            f"{lines[wrong[0]][:60]!r}"
        )
    stamped = points["time"].drop_nulls()
    # A line that is cut off within its time would otherwise pass for one of 1970.
    if len(wrong) or (lines[-1] and len(stamped) > 1 and len(points["time"][-1] or "") < len(stamped[-2])):
        warn("its last line is unfinished, and is left out.")
        points = points[:-1]
    fields = points.drop_nulls("key").with_columns(pl.col("fields").str.extract_all(_FIELD)).explode("fields")
    parts = pl.col("fields").str.extract_groups(rf"^({_WORD})=({PLAIN})[iu]?$").struct
    return fields.select(
        pl.col("key").cast(pl.Categorical),
        pl.col("time").cast(pl.Int64, strict=False),
        line=pl.when(pl.col("time").is_null()).then(pl.col("line") + lines_before),
        field=parts[0].str.replace_all(r"\\([ ,=])", "$1").cast(pl.Categorical),
        value=parts[1].cast(pl.Float64),
    ).drop_nulls("field")


def _side_by_side(rows: pl.DataFrame, labels: pl.DataFrame) -> Iterator[Labelled]:
    """As in InfluxDB, the last value of a field at one time stands."""
    fields = rows["field"].unique(maintain_order=True).cast(pl.String).to_list()
    rows = rows.sort("line", "time", "key", maintain_order=True)
    point = rows.select(pl.struct("line", "time", "key").rle_id()).to_series()
    limits.check_sparse(len(fields), len(rows) / (point[-1] + 1))
    size = limits.BATCH_CELLS // (len(fields) + labels.width)
    cuts = point.search_sorted(pl.int_range(0, point[-1] + 1, size, eager=True)).to_list()
    for start, stop in zip(cuts, [*cuts[1:], len(rows)], strict=True):
        batch = rows[start:stop].with_columns(point=point[start:stop] - point[start])
        heads = batch.unique("point", keep="first", maintain_order=True)
        columns = [heads["time"]] * bool(rows["time"].count())
        by_field = batch.unique(["point", "field"], keep="last").partition_by("field", as_dict=True)
        for name in fields:
            if (own := by_field.get((name,))) is not None:
                empty = pl.Series(name + "_2" * (name == "time"), dtype=pl.Float64).clear(len(heads))
                columns.append(empty.scatter(own["point"], own["value"]))
        yield Labelled(pl.DataFrame(list({c.name: c for c in columns}.values())), labels[heads["key"]])


def _in_order(key: str) -> str:
    measurement, *tags = re.findall(r"(?:[^,\\]|\\.)+", key)
    return ",".join([measurement, *sorted(tags)])


def _tags(key: str) -> dict[str, str]:
    measurement, *words = (re.sub(r"\\([ ,=])", r"\1", word) for word in re.findall(_WORD, key))
    return {"measurement": measurement} | {
        name: value for name, value in zip(words[::2], words[1::2], strict=True) if name != "measurement"
    }
