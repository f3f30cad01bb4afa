"""A partition's cells as the rows of its series."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property

import polars as pl

from cpstream.core.errors import InputError, unknown
from cpstream.io.ingest import genomes
from cpstream.io.ingest.formats import limits, tracks
from cpstream.io.ingest.formats.cells import CellReader, Cells, with_path_columns
from cpstream.io.ingest.guesses import calendar, clocks, columns, hints
from cpstream.io.ingest.layout import END, SERIES, TIME, WEIGHT, Layout
from cpstream.io.ingest.messages import Warn, listed, naming, quiet
from cpstream.io.ingest.notation import dates, names
from cpstream.io.ingest.parsing.keys import as_key, series_names
from cpstream.io.ingest.parsing.numbers import NumberReader
from cpstream.io.ingest.parsing.screening import screened
from cpstream.io.ingest.parsing.timeline import Ties, Timeline
from cpstream.io.ingest.partitions import Partition

_TOTALS = r"(?i)^\W*(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|min(imum)?|max(imum)?|count)\W*$"
_LEAST_NUMBERS = 10  # in a column of text, before it counts as a value


def read(partition: Partition, layout: Layout, warn: Warn) -> Iterator[pl.DataFrame]:
    """Yield a partition's rows in file order, in batches of bounded size; none if it has only a header.

    A batch has SERIES and the layout's keys as text, TIME unless rows are in file order, END, WEIGHT, GENE,
    DEPTH and GENOME where a track has them, and its value columns and the target as Float64, with null for
    all that is missing. Batches may differ in their value columns: with `each`, a batch has one.

    InputError names the file, and can come after some batches, which must then be dropped. An OSError is
    left as it is, since it may pass.
    """
    as_text = layout.keys if layout.tracks else (*layout.keys, *layout.time, *layout.ignored, *layout.text)
    with naming(partition.location, warn) as warn_of_file:
        reader = Reader(partition, layout, warn_of_file, warn)
        cells = CellReader(partition, layout, reader.warn, None if layout.own_clocks else as_text)
        batches = reader.batches(cells.batches())
        yield from genomes.with_genome(batches, layout, warn_of_file) if layout.chromosome else batches


class Reader:
    def __init__(
        self, partition: Partition, layout: Layout, warn: Warn, of_feed: Warn, stems: pl.Series | None = None
    ) -> None:
        """Where the cells are those of several files, `stems` names each row's."""
        self.stems, self.zone = stems, layout.zone
        self.partition, self.layout, self.options = partition, layout, layout.options
        self.warn, self.warn_of_feed = cache(warn), of_feed  # each once, however many batches
        self.numbers = NumberReader(layout.options, layout.decimal, layout.units)
        self.timelines: dict[str, Timeline] = {}
        self.ties = Ties()
        self.values = set(layout.values)
        self.timeless = 0  # rows left out

    def batches(self, blocks: Iterable[Cells]) -> Iterator[pl.DataFrame]:
        layout, has_rows, has_values = self.layout, False, False
        for cells in blocks:
            for frame in self._readings(cells):
                has_rows = True
                values = self._values(frame, cells)
                has_values |= bool(values)
                yield from self._rows(frame, values, cells)
        if has_rows and not has_values:
            raise InputError(f"it has none of the feed's numeric columns: {listed(layout.values)}.")
        self.numbers.report(self.warn)
        if self.timeless:
            self.warn(f"rows with no time in {' + '.join(layout.time)!r} are left out: {self.timeless:,}.")

    def _readings(self, cells: Cells) -> Iterator[pl.DataFrame]:
        """The rows that are readings, under the feed's names: a frame for each clock."""
        frame, layout = cells.frame, self.layout
        if cells.has_blank_rows:
            frame = self._less_totals(self._less_blanks(frame))
        if not len(frame):
            return
        frame = with_path_columns(frame, self.partition, layout.tracks)
        if layout.locus in frame.columns:
            frame = tracks.with_loci_split(frame, layout.locus)
        for part in clocks.apart(frame, layout.time, layout.keys) if layout.own_clocks else [frame]:
            yield self._renamed(part)

    def _renamed(self, frame: pl.DataFrame) -> pl.DataFrame:
        layout = self.layout
        given = (*layout.required, *self.options.values, *self.options.exclude)
        found = names.match(layout.known, tuple(frame.columns), given)
        for name in layout.required:
            if name not in found:
                raise InputError(unknown("column", name, frame.columns))
        if not layout.own_clocks:
            self.zone = dates.zone_in(found[name] for name in layout.time)
        if layout.time_kind == "local" and dates.zone_in(layout.time) not in (None, self.zone):
            raise InputError("its times are named after another zone than this feed's. --rebuild reads both.")
        return frame.rename({column: name for name, column in found.items() if column != name})

    def _less_blanks(self, frame: pl.DataFrame) -> pl.DataFrame:
        if not frame.width or (self.layout.time and not frame.to_series().null_count()):
            return frame  # a row of spaces goes with the others that have no time
        filled = (~_is_blank(frame)).arg_true()
        if frame.width > 1 or not len(filled):
            return frame[filled]
        if gaps := filled[-1] + 1 - len(filled):
            self.warn(f"the empty lines in its one column count as missing values: {gaps:,}.")
        return frame[: filled[-1] + 1]

    def _less_totals(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A spreadsheet may end in sums and means. Among timestamps, they go for having none."""
        for cells in frame.select(pl.col(pl.String)) if self.layout.time_kind not in ("utc", "local") else ():
            if re.match(_TOTALS, cells.last() or ""):  # type: ignore[arg-type]
                totals = cells.str.contains(_TOTALS).arg_true()
                if len(totals) <= 5 and totals[0] == len(frame) - len(totals) > 0:
                    self.warn(f"the rows from {cells[totals[0]]!r} on sum up the table, and are left out.")
                    return frame[: totals[0]]
        return frame

    def _values(self, frame: pl.DataFrame, source: Cells) -> list[pl.Series]:
        layout = self.layout
        if not (self.options.values or layout.tracks):
            taken = {*layout.required, *layout.ignored, layout.weight, *self.partition.hive_keys}
            others = set(frame.columns) - taken - self.values - set(source.labels)
            self.values |= {name for name in others if self._is_new_value(frame[name])}
            limits.check_columns(len(self.values))
        elif not self.options.values and tracks.BAF not in self.options.exclude:
            self.values.add(tracks.BAF)
        if layout.tracks and tracks.VALUE in frame and genomes.is_of_alleles(self.partition):
            if layout.values != (tracks.BAF,):
                raise InputError(
                    "it holds allele frequencies. Give them as a column `baf` beside the ratios."
                )
            frame = frame.rename({tracks.VALUE: tracks.BAF})
        chosen = [cells for cells in frame if cells.name in self.values]
        self.numbers.look_at(chosen + [frame[name] for name in layout.target], source.separator)
        values = list(map(self.numbers.readings, chosen))
        if layout.chromosome:
            values = genomes.with_alleles_named(values, self.partition, layout, self.warn)
        if layout.tracks and tracks.LOG2 in self.values and tracks.VALUE in frame:
            values.append(tracks.log_ratios(self.numbers.readings(frame[tracks.VALUE]), self._typical_depth))
        return values

    def _is_new_value(self, cells: pl.Series) -> bool:
        if columns.kind_of(cells) != "number" or columns.is_counter(cells) or columns.is_code(cells):
            return False
        if self.layout.edition == 1:
            if len(columns.units_in(cells)) > 1:
                return False
        elif columns.is_flag(cells) or calendar.tells_time(cells):
            return False
        return cells.name not in self.layout.text or cells.count() >= min(_LEAST_NUMBERS, len(cells))

    @cached_property
    def _typical_depth(self) -> float:
        """This takes a pass of its own over the file."""
        numbers = NumberReader(self.options, None, {})
        batches = CellReader(self.partition, self.layout, quiet, ()).batches()
        frames = (tracks.standardised(cells.frame, "") for cells in batches)
        return tracks.typical_depth(numbers.readings(frame[tracks.VALUE]) for frame in frames)

    def _rows(self, frame: pl.DataFrame, values: list[pl.Series], source: Cells) -> Iterator[pl.DataFrame]:
        layout, shared = self.layout, self._shared_columns(frame, source.is_padded)
        unused = dict.fromkeys((*layout.text, *layout.ignored, *source.labels[:1]))
        labels = (frame[name] for name in unused if name in frame and name not in self.options.exclude)
        hints.point_out_keys(labels, shared[SERIES], shared.get_column(TIME, default=None), self.warn_of_feed)
        read = [*(self.numbers.readings(frame[name]) for name in layout.target), *values]
        of = shared[SERIES] if self.stems is None else self.stems + shared[SERIES]
        rows = shared.hstack(screened(read, frame, of, layout, self.warn_of_feed))
        if layout.time and rows[TIME].null_count():
            self.timeless += int((rows[TIME].is_null() & ~_is_blank(frame.drop(layout.keys))).sum())
            rows = rows.drop_nulls(TIME)
        if not (len(rows) and values):
            return
        if layout.time:
            self.ties.count(rows[SERIES], rows[TIME], 1 if self.options.each else len(values))
        if not self.options.each:
            yield rows
            return
        prefix = pl.col(SERIES) + "/" if layout.keys or self.options.per_file else pl.lit("")
        for name in (cells.name for cells in values):
            yield rows.select((prefix + name).alias(SERIES), *shared.columns[1:], *layout.target, name)

    def _shared_columns(self, frame: pl.DataFrame, is_padded: bool) -> pl.DataFrame:
        """All but the values."""
        layout, options = self.layout, self.options
        timeline = Timeline(replace(layout, zone=self.zone), self.numbers, self.warn)
        timeline = self.timelines.setdefault(f"{self.zone} {frame.columns[-1] * layout.own_clocks}", timeline)
        keys = [as_key(frame[name], self.warn, is_padded, layout.edition) for name in layout.keys]
        prefix = self.partition.stem if options.per_file and not layout.tracks else None
        parts = (None, [self.stems, *keys]) if prefix and self.stems is not None else (prefix, keys)
        shared = {SERIES: series_names(*parts, len(frame)), **{key.name: key for key in keys}}
        if layout.time:
            shared[TIME] = timeline.read([frame[name] for name in layout.time], shared[SERIES])
        if layout.shift:
            shared[TIME] += layout.shift
        if layout.end:
            shared[END] = timeline.numbers(frame[layout.end])
            if (shared[TIME].is_not_null() & ~(shared[END] >= shared[TIME]).fill_null(False)).any():
                raise InputError(f"a bin has no {layout.end!r}, or one that lies before its start.")
        if layout.weight in frame.columns:
            shared[WEIGHT] = tracks.usable_weights(self.numbers.floats(frame[layout.weight]))
        if layout.chromosome:
            shared |= genomes.annotations(frame, layout, self.numbers)
        return pl.DataFrame(shared)


def _is_blank(frame: pl.DataFrame) -> pl.Series:
    text, others = pl.col(pl.String).str.strip_chars().fill_null("") == "", pl.exclude(pl.String).is_null()
    return frame.select(pl.all_horizontal(text, others)).to_series()
