"""What folders of earlier formats hold, in the form of the present one."""

import polars as pl

from cpstream.pipeline.store import frames


def index_from_1(stored: dict[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """Format 1 called a partition's number its source, and kept what was pending with the series."""
    numbers = {
        name.replace("partition", "source"): name for name in ("least_partition", "greatest_partition")
    }
    return {
        "partitions": stored["partitions"].rename({"source": "partition"}),
        "series": frames.stacked([stored["series"].drop("first", "last")], frames.SERIES),
        "extents": stored["extents"].rename(numbers),
        "pending": stored["series"]["series", "first", "last"].drop_nulls(),
    }
