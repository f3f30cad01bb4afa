"""Tell a partition that has moved with its folder from a new one."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from cpstream.job.listing import Listed, still_exists


class Move(NamedTuple):
    source: int
    location: str
    version: str


def find_moves(partitions: pl.DataFrame, listing: Sequence[Listed]) -> Iterator[Move]:
    """A moved partition has the content, the hive keys and the path below INPUT of one that is gone.

    Content alone would not do: two stuck sensors can write equal files.
    """
    known, listed = set(partitions["location"]), [each.partition.location for each in listing]
    new = [each for each in listing if each.partition.location not in known]
    unlisted = partitions.filter(~pl.col("location").is_in(listed))["source", "location", "digest"]
    depths = {each.partition.name.count("/") + 1 for each in new}
    by_name: dict[str, dict[str, tuple[int, str]]] = defaultdict(dict)
    for source, location, digest in unlisted.drop_nulls().iter_rows():
        for depth in depths:
            by_name["/".join(location.split("/")[-depth:])][digest] = source, location
    for each in (each for each in new if each.partition.name in by_name):
        with suppress(KeyError, OSError):  # it is new, or reading will name it
            source, location = by_name[each.partition.name].pop(each.digest())
            has_same_keys = replace(each.partition, location=location).hive_keys == each.partition.hive_keys
            if has_same_keys and not still_exists(location):
                yield Move(source, each.partition.location, each.stat.version)
