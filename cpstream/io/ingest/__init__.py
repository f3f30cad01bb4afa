"""Files to typed rows. Knows nothing of state.

A feed's guesses are settled once, and every partition is then read by them:

    layout = settle(partitions, options, warn)
    for rows in read(partition, layout, warn):
        ...

Each of these imports only those before it: messages, partitions and layout, which describe a feed;
notation (what a cell says), formats (bytes to cells), parsing (cells to values, times and keys), corrections,
depths, genomes, guesses (what the columns are for), rows, which reads a partition, and together, which reads
many small ones.
"""
# ruff: noqa: F401

from cpstream.core.options import ReadOptions
from cpstream.io.ingest.guesses.survey import settle
from cpstream.io.ingest.layout import DEPTH, END, GENE, GENOME, SERIES, TIME, WEIGHT, Layout
from cpstream.io.ingest.partitions import Partition, choose_partitions, legible, natural_key, on_disk
from cpstream.io.ingest.rows import read
