"""Files to typed rows. Knows nothing of state.

A feed's guesses are settled once, and every partition is then read by them:

    layout = settle(partitions, options, warn)
    for rows in read(partition, layout, warn):
        sample = to_sample(rows, layout.value_columns(rows.columns), options.target)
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
