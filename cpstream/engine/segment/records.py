"""Verdicts as the records that the later steps fill in."""

import numpy as np

from cpstream.core.findings import Breaks, blank_breaks
from cpstream.engine.segment.stage import Verdicts


def as_records(verdicts: Verdicts, certain: Breaks) -> Breaks:
    """A `certain` break keeps what is known of it, and gains the loss that it saves."""
    breaks = blank_breaks(verdicts.rows)
    breaks["row_low"], breaks["row_high"], breaks["column"] = verdicts.lows, verdicts.highs, verdicts.columns
    breaks["gain"], breaks["confidence"] = verdicts.gains, verdicts.confidences
    if len(certain := certain[np.isin(certain["row"], verdicts.rows)]):
        places = verdicts.rows.searchsorted(certain["row"])
        breaks[places] = certain
        breaks["gain"][places] = np.where(certain["kind"] == "", verdicts.gains[places], np.nan)
    breaks["model"] = verdicts.models[1:]
    return breaks
