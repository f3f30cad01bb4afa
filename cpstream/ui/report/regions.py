"""The regions that a cohort gains and loses most often."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.signal import find_peaks

from cpstream.engine.genome.calls import GAINS, LOSSES

MOST = 500
_RECURRENT = (
    2  # samples by which a region stands out from its surroundings: one more is any sample's own call
)


class Region(NamedTuple):
    kind: str  # gain or loss
    span: tuple[int, int]
    carriers: list[str]


def frequent_regions(segments: pl.DataFrame) -> list[Region]:
    """The peaks of frequency, each as the span that all its carriers share. The commonest come first."""
    kinds = dict.fromkeys(GAINS, "gain") | dict.fromkeys(LOSSES, "loss")
    keys = ("sample", "chrom", "kind")
    calls = (
        segments.with_columns(kind=pl.col("call").replace_strict(kinds, default=None, return_dtype=pl.String))
        .group_by(pl.struct(keys).rle_id().alias("run"), *keys, maintain_order=True)
        .agg(pl.min("start"), pl.max("end"))
        .drop_nulls("kind")
    )
    found = []
    for (_, kind), own in calls.group_by("chrom", "kind", maintain_order=True):
        starts, ends, names = (own[name].to_numpy() for name in ("start", "end", "sample"))
        # At one place, calls end before others start, so a peak is always between a start and an end.
        order = np.argsort(places := np.r_[ends, starts], kind="stable")
        counts = np.r_[0, np.where(order < len(own), -1, 1).cumsum()]
        for peak in find_peaks(counts, prominence=_RECURRENT)[0]:
            low, high = places[order[peak - 1 : peak + 1]].tolist()
            found.append(Region(str(kind), (low, high), names[(starts <= low) & (ends >= high)].tolist()))
    return sorted(found, key=lambda region: (-len(region.carriers), region.span))[:MOST]
