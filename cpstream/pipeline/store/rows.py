"""The rows of all partitions, parsed once. Files hold them by series and time, and extents say where."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from cpstream.core.arrays import Mask, Rows
from cpstream.io.ingest import SERIES, TIME, Layout
from cpstream.io.storage.folder import Folder, retried
from cpstream.pipeline.store import frames, limits

PARTITION = "__source"  # the number of a row's partition
LINE = "__line"  # a row's place in its partition, which orders equal times
VALUE = "__value"  # with `each`, so that a table of 1,000 columns is not stored 1,000 columns wide
GROUP = "__group"
_SLICED = 500  # rows that take as long to gather as one slice does to make


@dataclass(frozen=True)
class RowFiles:
    """In these rows, TIME and END are ticks."""

    folder: Folder
    layout: Layout

    @property
    def timed(self) -> bool:
        return self.layout.time_type is not None

    def write(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Store rows in a new file, and give its extents."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        if rows.is_empty():
            return frames.empty(frames.EXTENTS)
        names = rows[SERIES].unique().sort()
        rows = rows.with_columns(pl.col(SERIES).cast(pl.Enum(names)).to_physical())
        # Rows with no time are numbered by their partition's place, so partitions must stay apart.
        apart = [SERIES] if self.timed else [SERIES, PARTITION]
        rows = _sorted(rows, apart)
        firsts = np.flatnonzero(_starts_group(rows, apart))
        starts, counts = _newest_last(firsts, _extent_starts(firsts, rows[TIME].to_numpy()), len(rows))
        rows, stops = _taken(rows, starts, counts), counts.cumsum()
        starts = stops - counts
        name, content, stored = frames.new_file("rows"), pa.BufferOutputStream(), rows.drop(SERIES)
        pq.write_table(
            stored.to_arrow(),
            content,
            row_group_size=max(limits.EXTENT_ROWS, len(rows) // 64),
            compression="lz4",
            use_dictionary=False,
            write_statistics=False,
            column_encoding=dict.fromkeys((TIME, PARTITION, LINE), "DELTA_BINARY_PACKED"),
        )
        self.folder.write(name, content.getvalue().to_pybytes())
        numbers = rows[PARTITION].to_numpy()
        extents = {
            "series": names.gather(rows[SERIES].gather(starts)),
            "file": name,
            "offset": starts,
            "n_rows": counts,
            "first": rows[TIME].gather(starts),
            "last": rows[TIME].gather(stops - 1),
            "least_partition": np.minimum.reduceat(numbers, starts),
            "greatest_partition": np.maximum.reduceat(numbers, starts),
            "n_columns": stored.width,
            "file_rows": len(rows),
        }
        return pl.DataFrame(extents).cast(frames.EXTENTS)

    def read(self, extents: pl.DataFrame) -> pl.DataFrame:
        """The rows of some extents, one extent after the other."""
        by_file = extents.with_row_index("place").sort("file", "offset")
        parts = [self._read_file(each) for each in by_file.partition_by("file", maintain_order=True)]
        starts = by_file.select(pl.col("n_rows").cum_sum().sub("n_rows").sort_by("place")).to_series()
        counts = extents["n_rows"].to_numpy()
        rows = _taken(pl.concat(parts, how="diagonal"), starts.to_numpy(), counts).rechunk()
        if self.timed:
            return rows
        return rows.with_columns(pl.Series(TIME, _ranges(extents["first"].to_numpy(), counts)))

    def read_named(self, extents: pl.DataFrame) -> pl.DataFrame:
        """The same, with their SERIES."""
        owners = np.repeat(np.arange(len(extents)), extents["n_rows"].to_numpy())
        return self.read(extents).with_columns(extents["series"].gather(owners).alias(SERIES))

    def read_ranges(self, ranges: pl.DataFrame, extents: pl.DataFrame) -> pl.DataFrame:
        """The rows within each of some ranges, in time order. GROUP numbers the ranges."""
        wanted = overlapping(ranges, extents).sort(GROUP, "first")
        if wanted.is_empty():
            return frames.empty(pl.Schema(dict.fromkeys((GROUP, TIME, PARTITION, LINE), pl.Int64)))
        rows = self.read(wanted)
        groups = np.repeat(wanted[GROUP].to_numpy(), wanted["n_rows"].to_numpy())
        ticks, first, last = rows[TIME].to_numpy(), ranges["first"].to_numpy(), ranges["last"].to_numpy()
        rows = rows.with_columns(pl.Series(GROUP, groups))
        if wanted.select(((pl.col("first") < pl.col("from")) | (pl.col("last") > pl.col("to"))).any()).item():
            rows = rows.filter((ticks >= first[groups]) & (ticks <= last[groups]))
        return _sorted(rows, [GROUP]) if len(rows) else rows

    @retried
    def _read_file(self, extents: pl.DataFrame) -> pl.DataFrame:
        import pyarrow.parquet as pq

        starts, counts = extents["offset"].to_numpy(), extents["n_rows"].to_numpy()
        with self.folder.open(extents["file"][0]) as handle:
            file = pq.ParquetFile(handle, pre_buffer=True)
            size = file.metadata.row_group(0).num_rows  # all but the last are equal
            groups = starts // size
            needed = np.unique(_ranges(groups, (starts + counts - 1) // size + 1 - groups))
            rows = pl.DataFrame(file.read_row_groups(needed.tolist(), use_threads=False))
        taken = _taken(rows, starts - size * (groups - needed.searchsorted(groups)), counts)
        # A slice would hold on to all the rows.
        return taken if 2 * len(taken) > len(rows) else taken[np.arange(len(taken))]


def overlapping(ranges: pl.DataFrame, extents: pl.DataFrame) -> pl.DataFrame:
    """Each extent that reaches into a range, with that range's number as GROUP, and its `from` and `to`."""
    ends = ranges.select("series", **{"from": "first", "to": "last"}).with_row_index(GROUP)
    extents = extents.join(ends, on="series", how="semi").sort("series", "first")
    if ends["series"].is_unique().all():
        pairs = extents.join(ends, on="series", maintain_order="left")
        return pairs.filter(pl.col("last") >= pl.col("from"), pl.col("first") <= pl.col("to"))
    # A join on the series alone would grow with the square of a long one's length.
    places = extents.select(
        "series", "first", reach=pl.col("last").cum_max().over("series"), place=pl.row_index()
    )

    def nearest(end: str, bound: str, strategy: Literal["forward", "backward"]) -> pl.Series:
        found = ends.sort(end).join_asof(
            places, left_on=end, right_on=bound, by="series", strategy=strategy, check_sortedness=False
        )
        return found.sort(GROUP)["place"].cast(pl.Int64)

    starts = nearest("from", "reach", "forward")
    counts = (nearest("to", "first", "backward") + 1 - starts).clip(0).fill_null(0).to_numpy()
    near = extents[_ranges(starts.fill_null(0).to_numpy(), counts)]
    pairs = near.hstack(ends.drop("series")[np.repeat(np.arange(len(ends)), counts)])
    return pairs.filter(pl.col("last") >= pl.col("from"))


def cells() -> pl.Expr:
    """The size of an extent in memory."""
    return pl.col("n_rows") * pl.col("n_columns")


def batched(frame: pl.DataFrame, size: pl.Expr, limit: float) -> list[pl.DataFrame]:
    """Cut a frame into consecutive batches whose rows' sizes add up to about `limit`."""
    numbered = frame.with_columns(batch=(size.cum_sum() - size) // max(int(limit), 1))
    return numbered.partition_by("batch", maintain_order=True, include_key=False)


def _taken(rows: pl.DataFrame, starts: Rows, counts: Rows) -> pl.DataFrame:
    """Some runs of rows, one after the other."""
    firsts = np.flatnonzero(np.append(True, starts[1:] != (starts + counts)[:-1]))
    starts, counts = starts[firsts], np.add.reduceat(counts, firsts)
    if len(starts) > 1 and counts.mean() < _SLICED:
        return rows.rechunk()[_ranges(starts, counts)]
    return pl.concat(map(rows.slice, starts.tolist(), counts.tolist()))


def _sorted(rows: pl.DataFrame, groups: list[str]) -> pl.DataFrame:
    """By group and time. Most feeds come in time order, which is far quicker to check than to make."""
    if len(groups) == 1:
        if not rows[groups[0]].is_sorted():
            rows = rows[np.argsort(rows[groups[0]].to_numpy(), kind="stable")]
        ticks = rows[TIME].to_numpy()
        if (_starts_group(rows, groups)[1:] | (ticks[1:] >= ticks[:-1])).all():
            return rows
    return rows.sort(*groups, TIME)


def _starts_group(rows: pl.DataFrame, groups: list[str]) -> Mask:
    columns = (rows[name].to_numpy() for name in groups)
    return np.append(True, np.any([column[1:] != column[:-1] for column in columns], axis=0))


def _extent_starts(starts: Rows, ticks: Rows) -> Rows:
    """Cut runs of rows at their long silences, and then into as few extents of one size as will do.

    With no such cut, one straggler would stretch an extent over all the history since its time.
    """
    counts, times = np.diff(starts, append=len(ticks)), ticks.astype(np.float64)
    long = (times[starts + counts - 1] - times[starts]) * np.maximum(1 / 64, 8 / counts)
    starts = np.union1d(starts, np.flatnonzero(np.diff(times) > np.repeat(long, counts)[1:]) + 1)
    counts = np.diff(starts, append=len(ticks))
    parts = -(-counts // limits.EXTENT_ROWS)
    part = _ranges(np.zeros_like(parts), parts)
    return np.repeat(starts, parts) + part * np.repeat(counts, parts) // np.repeat(parts, parts)


def _newest_last(firsts: Rows, starts: Rows, n_rows: int) -> tuple[Rows, Rows]:
    """The extents' starts and lengths, with the ends of long runs cut off and put together.

    An append reads only those ends, and Parquet gives no less than a whole group of rows.
    """
    newest, stops = limits.EXTENT_ROWS // 16, np.append(firsts[1:], n_rows)
    cuts = stops[stops - starts[starts.searchsorted(stops) - 1] >= 4 * newest] - newest
    starts = np.union1d(starts, cuts)
    order = np.argsort(np.isin(starts, cuts), kind="stable")
    return starts[order], np.diff(starts, append=n_rows)[order]


def _ranges(starts: Rows, counts: Rows) -> Rows:
    """The numbers from each start on, as many as its count, one range after the other."""
    return np.repeat(starts - (counts.cumsum() - counts), counts) + np.arange(counts.sum())
