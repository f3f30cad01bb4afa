"""Detect breaks in one window, by the quickest route that the model and the settings allow."""

import math
from copy import copy
from importlib import import_module
from typing import Any

from cpstream.core.arrays import Rows
from cpstream.core.errors import InputError
from cpstream.core.findings import Findings
from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.models import Model, resolve

# A long series spends one `false_alarm_rate` on this many rows. The promise is one per 10,000; the
# slack keeps a million quiet rows to one break nearly always, and not just on average.
ROWS_PER_RATE = 80_000


def check_settings(settings: Settings, n_columns: int, has_response: bool) -> Model:
    """Refuse settings that do not fit the data, before any work is done. Returns their model."""
    model = resolve(settings.model, has_response)
    if isinstance(settings.min_change, tuple) and len(settings.min_change) not in (1, n_columns):
        raise InputError(
            f"min_change has {len(settings.min_change)} numbers, but there are {n_columns} columns. "
            "Give one number, or one per column."
        )
    return model


def is_windowed(settings: Settings) -> bool:
    """A count of breaks, a penalty or a named search asks for one answer over the whole series."""
    return settings.n_breaks is None and settings.penalty == "auto" and settings.search == "auto"


def detect_window(sample: Sample, settings: Settings, *, whole: bool) -> Findings:
    """`whole` says that the window is all of its series, and so has the false alarm rate to itself."""
    model = resolve(settings.model, sample.y is not None)
    if whole:
        return _route(model, settings).find_breaks(sample, model, settings)
    findings = _route(model, settings).find_breaks(sample, model, _shared(settings, len(sample)))
    findings.breaks["confidence"] **= 1 / _share(len(sample))
    return findings


def settle_window(sample: Sample, settings: Settings, candidates: Rows, fixed: Rows) -> Rows:
    """Which of the candidates stand in a window of a long series, given that the fixed breaks do."""
    model = resolve(settings.model, sample.y is not None)
    return _route(model, settings).settle(sample, model, _shared(settings, len(sample)), candidates, fixed)


def _share(n_rows: int) -> float:
    return min(max(n_rows, 1) / ROWS_PER_RATE, 1.0)


def _shared(settings: Settings, n_rows: int) -> Settings:
    rate = -math.expm1(math.log1p(-settings.false_alarm_rate) * _share(n_rows))
    shared = copy(settings)  # `replace` would check every setting again, in each window
    object.__setattr__(shared, "false_alarm_rate", max(rate, 1e-300))
    return shared


def _route(model: Model, settings: Settings) -> Any:
    """The module that finds and settles breaks. Only the one that is used is loaded."""
    is_default = (
        is_windowed(settings)
        and settings.method == "recv"
        and settings.split == "blockwise"
        and settings.coverage in ("auto", 1)
    )
    shortcut = model.shortcut if is_default else None
    return import_module(shortcut or "cpstream.detection.general")
