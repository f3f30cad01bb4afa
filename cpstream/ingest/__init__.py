"""Files to typed rows. Knows nothing of state.

A feed's guesses are settled once, and every partition is then read by them:

    layout = settle(partitions, options, warn)
    for rows in read(partition, layout, warn):
        sample = to_sample(rows, layout.value_columns(rows.columns), options.target)

From the bottom up:

- content and text unpack and decode a file; dialect and header find its table.
- delimited, records, workbook, columnar and tracks each read a format, and cells chooses among them.
- spelling, dates and names tell what one cell or name says; amounts, times and orders do so for a column.
- numbers, timeline, zones and keys turn one file's cells into values, times and series, for rows.
- survey settles the layout, with axis for the time, columns for the values, and hints for its doubts.
"""

from cpstream.ingest.layout import END, SERIES, TIME, WEIGHT, Layout
from cpstream.ingest.options import ReadOptions
from cpstream.ingest.partitions import Partition, choose_partitions, natural_key
from cpstream.ingest.rows import read, to_sample
from cpstream.ingest.survey import settle

__all__ = [
    "END",
    "SERIES",
    "TIME",
    "WEIGHT",
    "Layout",
    "Partition",
    "ReadOptions",
    "choose_partitions",
    "natural_key",
    "read",
    "settle",
    "to_sample",
]
