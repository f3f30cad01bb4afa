"""Readings from formats that say themselves which series each belongs to."""

from collections.abc import Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import polars as pl

from cpstream.io.ingest.formats.records import texts

MOST_LABELS = 50  # that become columns; the key holds them all


class Labelled(NamedTuple):
    readings: pl.DataFrame
    labels: pl.DataFrame  # a row for each reading; the first column is the key of its series


def label_table(key: str, names: Sequence[str], labels: Sequence[Mapping[str, Any]]) -> pl.DataFrame:
    """A row per series: its name under `key`, and then its labels."""
    kept = islice((name for name in dict.fromkeys(chain(*labels)) if name != key), MOST_LABELS)
    columns = (texts(name, (each.get(name) for each in labels)) for name in texts("", kept) if name)
    return pl.DataFrame([texts(key, names), *columns])
