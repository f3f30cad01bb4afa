"""Detect breaks in one window, at its share of the false alarm rate."""

import math

from cpstream.core.arrays import Rows
from cpstream.core.errors import InputError
from cpstream.core.findings import Findings
from cpstream.core.sample import Window
from cpstream.core.settings import Settings
from cpstream.engine import route
from cpstream.engine.models import Model, resolve
from cpstream.engine.observe import Observed

# A long series spends one `false_alarm_rate` on this many rows. The promise is one per 10,000; the
# slack keeps a million quiet rows to one break nearly always, and not just on average.
ROWS_PER_RATE = 80_000
# A series' first windows are few, and need less slack. So a longer series is searched no less keenly.
OPENING_ROWS_PER_RATE = 20_000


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


def detect_window(window: Window, settings: Settings) -> tuple[Findings, Observed]:
    model, share = resolve(settings.model, window.rows.y is not None), _share(window)
    return route.find_breaks(window, model, _shared(settings, share), share)


def settle_window(window: Window, settings: Settings, candidates: Rows, fixed: Rows) -> Rows:
    """Which of the candidates stand in a window of a long series, given that the fixed breaks do."""
    model = resolve(settings.model, window.rows.y is not None)
    return route.settle(window, model, _shared(settings, _share(window)), candidates, fixed)


def _share(window: Window) -> float:
    if window.is_whole:
        return 1.0
    return min(max(len(window), 1) / (ROWS_PER_RATE if window.start else OPENING_ROWS_PER_RATE), 1.0)


def _shared(settings: Settings, share: float) -> Settings:
    if share == 1:
        return settings
    rate = -math.expm1(math.log1p(-settings.false_alarm_rate) * share)
    shared = object.__new__(Settings)  # `replace` would check every setting again, in each window
    vars(shared).update(vars(settings), false_alarm_rate=max(rate, 1e-300))
    return shared
