"""The tables of one commit, and the stored rows behind them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from cpstream.io.clock import EARLIEST, LATEST, Clock
from cpstream.io.ingest import END, SERIES, TIME, Layout
from cpstream.io.storage.folder import Folder
from cpstream.pipeline.alerts.overview import Overview, overview
from cpstream.pipeline.store import limits
from cpstream.pipeline.store.duplicates import merge_duplicates
from cpstream.pipeline.store.rows import GROUP, LINE, PARTITION, VALUE, RowFiles, batched, cells
from cpstream.pipeline.store.state import Index, Manifest

ROW = "__row"


@dataclass(frozen=True)
class Snapshot:
    """The tables of one and the same run, ordered by series and row."""

    segments: pl.DataFrame
    breaks: pl.DataFrame
    segment_stats: pl.DataFrame
    episodes: pl.DataFrame
    _folder: Folder = field(repr=False)
    _manifest: Manifest = field(repr=False)
    _index: Index = field(repr=False)
    calls: pl.DataFrame = field(
        default_factory=pl.DataFrame
    )  # these two are empty unless the feed is genomic
    samples: pl.DataFrame = field(default_factory=pl.DataFrame)

    @property
    def generation(self) -> int:
        return self._manifest.generation

    @property
    def settings(self) -> dict[str, Any]:
        """Those that were given, by name."""
        return self._manifest.settings

    @property
    def layout(self) -> Layout:
        return self._manifest.layout

    def overview(self) -> Overview:
        """Its alerts and incidents, with the marks and mutes as they are now."""
        return overview(self._folder, self._manifest)

    def rows(self, series: Iterable[str] | None = None) -> Iterator[pl.DataFrame]:
        """The stored rows of some or all series, in frames of bounded size, each series in order.

        The columns are those that reading gives, less the keys, and ROW: a row's number in its series.
        The rows can be read until the second run after this snapshot's has ended.
        """
        known = self._index.series.filter(pl.col("n_rows") > 0)
        known = known if series is None else known.filter(pl.col("series").is_in(list(series)))
        next_row = self._first_rows(known)
        for names, rows in self._batches(known):
            offsets = pl.Series([next_row.get(name, 0) for name in names])
            number = pl.int_range(pl.len()).over(GROUP) + pl.lit(offsets).gather(pl.col(GROUP))
            rows = rows.with_columns(number.alias(ROW), names.gather(rows[GROUP]).alias(SERIES))
            next_row.update(rows.group_by(SERIES).agg(pl.col(ROW).max() + 1).iter_rows())
            yield from self._as_read(rows.drop(GROUP, PARTITION, LINE), known)

    def _first_rows(self, known: pl.DataFrame) -> dict[str, int]:
        """Where retention has dropped a series' oldest rows, the rest are counted back from its end."""
        trimmed = known.drop_nulls("kept_from")
        first_rows = dict(trimmed["series", "n_rows"].iter_rows())
        for names, rows in self._batches(trimmed):
            for group, count in rows[GROUP].value_counts().iter_rows():
                first_rows[names[group]] -= count
        return first_rows

    def _batches(self, known: pl.DataFrame) -> Iterator[tuple[pl.Series, pl.DataFrame]]:
        """Rows with a GROUP for each series, and the series' names."""
        files, order = RowFiles(self._folder, self.layout), self._index.partition_order()
        rule = self._manifest.settings.get("duplicates", "auto")
        extents = self._index.extents.join(known.select("series", "kept_from", "newest"), on="series")
        starts = pl.col("series") != pl.col("series").shift()
        # Each extent stands for the times from its first to the next extent's first.
        shares = extents.sort("series", "first").with_columns(
            first=pl.when(starts.fill_null(True)).then(EARLIEST).otherwise("first"),
            last=pl.when(starts.shift(-1, fill_value=True))
            .then(LATEST)
            .otherwise(pl.col("first").shift(-1) - 1),
        )
        for batch in batched(shares, cells(), limits.BATCH_CELLS):
            ranges = batch.group_by("series", maintain_order=True).agg(
                pl.max_horizontal(pl.col("first").min(), pl.col("kept_from").first()),
                pl.min_horizontal(pl.col("last").max(), pl.col("newest").first()),
            )
            rows, _ = merge_duplicates(files.read_ranges(ranges, self._index.extents), order, rule)
            if not rows.is_empty():
                yield ranges["series"], rows

    def _as_read(self, rows: pl.DataFrame, known: pl.DataFrame) -> Iterator[pl.DataFrame]:
        clock = Clock(self.layout.time_type)
        rows = rows.with_columns(clock.times(rows[name]) for name in (TIME, END) if name in rows)
        if VALUE not in rows:
            yield rows
            return
        variable = pl.col(SERIES).replace_strict(known["series"], known["variable"]).alias(GROUP)
        for (name,), part in rows.with_columns(variable).group_by(GROUP, maintain_order=True):
            yield part.drop(GROUP).rename({VALUE: str(name)})
