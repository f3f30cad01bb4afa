"""One more thing to look at: where rows hold a waveform, the changes of its shape."""

from dataclasses import replace

import numpy as np

from cpstream.core.arrays import Rows, by_column
from cpstream.core.findings import Breaks, blank_breaks
from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.engine.models import resolve
from cpstream.engine.models.shape.recurrence import recurrence
from cpstream.engine.segment.records import as_records
from cpstream.engine.segment.stage import segment

SAME = 50  # rows: a change of shape so near to a step is that step


def has_waveform(sample: Sample, breaks: Rows, settings: Settings) -> bool:
    """Whether the rows recur about their segments' levels, and the user has left the choice to us."""
    is_open = settings.model == settings.search == settings.penalty == settings.period == "auto"
    return is_open and sample.y is None and recurrence(by_column(sample.X), breaks.copy()) > 0


def with_shapes(alarms: Breaks, sample: Sample, settings: Settings) -> Breaks:
    """The changes of shape among some alarms. Routine steps are only the waveform's own ups and downs."""
    verdicts = segment(replace(sample, weights=None), resolve("shape", has_response=False), settings)
    shapes, alarms = as_records(verdicts, blank_breaks([])), alarms.copy()
    shapes["kind"], shapes["severity"] = "shape", 1.0
    is_same = abs(shapes["row"][:, None] - alarms["row"]) <= SAME + (alarms["row_high"] - alarms["row_low"])
    is_vague = is_same.any(axis=0) & np.isnan(alarms["gain"]) & (alarms["kind"] == "")
    alarms["kind"][is_same.any(axis=0) & (alarms["kind"] == "")] = "shape"
    both = np.concatenate([alarms[~is_vague], shapes[~is_same[:, ~is_vague].any(axis=1)]])
    return both[both["row"].argsort()]
