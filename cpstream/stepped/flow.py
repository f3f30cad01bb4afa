"""From a window's rows to its explained breaks."""

from dataclasses import dataclass, replace

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.findings import BREAK, Findings, no_breaks
from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.models.columnwise.prefix_models import CopyNumber, Mean
from cpstream.prepare.columns import by_column, clean, relative
from cpstream.prepare.cycles import remove_cycles
from cpstream.prepare.memory import noise_between
from cpstream.prepare.rescale import rescale
from cpstream.screened import calibration
from cpstream.screened.flow import ANY_ROW, min_changes_of, pilot_edges, roles_of
from cpstream.stepped import whole
from cpstream.stepped.sums import RUN

MIN_SIZE = 5
_STRONG = 33
_WAVIEST = 0.45  # between neighbours. Stronger waves pass for the plain steps that they are measured between.
_HARMLESS = (0.04, 0.02)  # so little memory widens a long sum's variance by a third at most
_WILD = 8.0  # standard deviations. `mean` clips only what would wreck its sums.
_GAIN_PER_EVIDENCE = 2.8  # twice the 1.35 of a log loss, and a little for a variance that is taken as known
_WAVY_GAIN_PER_EVIDENCE = 4.85  # real waves have heavier tails than their variance says


@dataclass(frozen=True)
class _Columns:
    values: Floats
    scaled: Floats
    units: Floats
    kept: Rows
    noise: Floats  # each column's long-run standard deviation; 0 to measure it between neighbours
    spread: Floats | float = 1.0  # the standard deviation of one value, in units of `noise`
    buffer: int = 0


def find_breaks(sample: Sample, model: Mean, settings: Settings) -> Findings:
    columns, table = _search(sample, model, settings, ANY_ROW)
    if not len(table):
        return no_breaks(model.label)
    table = table[table[:, whole.LARGEST] >= 1].T if settings.min_change is not None else table.T
    rows = table[: whole.BEFORE].astype(np.int64)
    breaks, top = np.empty(table.shape[1], BREAK), rows[whole.COLUMN]
    breaks["row"], breaks["row_low"], breaks["row_high"] = rows[whole.ROW], rows[whole.LOW], rows[whole.HIGH]
    spreads = columns.spread * np.ones(len(columns.kept))
    breaks["gain"], breaks["effect"] = table[whole.GAIN], table[whole.EFFECT] / spreads[top]
    breaks["confidence"] = calibration.confidence(table[whole.STRENGTH], len(sample))
    breaks["kind"], breaks["model"], breaks["column"] = "level", model.label, columns.kept[top]
    near, levels = rows[whole.BEFORE_ROW :], table[whole.BEFORE : whole.AFTER + 1]
    offsets = (levels - columns.scaled[top, near]) * columns.units[top]
    breaks["before"], breaks["after"] = sample.X[near, columns.kept[top]] + offsets
    return Findings(breaks, model.label)


def settle(sample: Sample, model: Mean, settings: Settings, candidates: Rows, fixed: Rows) -> Rows:
    """Which of the candidates stand, given that the fixed breaks do."""
    table = _search(sample, model, settings, roles_of(len(sample), candidates, fixed))[1]
    return np.intersect1d(table[:, whole.ROW].astype(np.int64), candidates)


def _search(sample: Sample, model: Mean, settings: Settings, roles: Rows) -> tuple[_Columns, Floats]:
    """Independent noise is the quick case. Its measure is trusted only if the levels leave no memory."""
    scaled, units = rescale(by_column(sample.X))
    kept = np.flatnonzero(units)
    scaled = scaled[kept] if len(kept) < len(units) else scaled
    steady = remove_cycles(scaled, None if settings.period == "auto" else settings.period)[0]
    columns = _Columns(steady, scaled, units[kept], kept, np.zeros(len(kept)))
    if not len(kept) or len(sample) < 2 * _min_size(settings):
        return columns, np.empty((0, 1))
    table, memory = _run(sample, columns, model, settings, roles)
    chance = (2.5 + 0.3 * np.log(len(kept))) / np.sqrt(len(sample) * np.array([1, RUN / 2]))
    if not len(table) or (isinstance(model, CopyNumber) and (memory[:, 0] < _WAVIEST).all()):
        return columns, table
    # Weak breaks may have soaked up the very memory that made them.
    are_strong = 2 * np.count_nonzero(table[:, whole.STRENGTH] > _STRONG) > len(table)
    if are_strong and (memory < np.maximum(chance, _HARMLESS)).all():
        return columns, table
    cleaned = clean(sample, settings.period)
    variances, ratios = noise_between(cleaned.values, pilot_edges(sample, cleaned, settings), modelled_lags=0)
    noise = np.sqrt((variances + cleaned.floors) * ratios)
    buffer = int(min(np.log(len(sample)), ratios.max() / 2))
    columns = replace(columns, values=cleaned.values, noise=noise, spread=ratios**-0.5, buffer=buffer)
    return columns, _run(sample, columns, model, settings, roles)[0]


def _run(
    sample: Sample, columns: _Columns, model: Mean, settings: Settings, roles: Rows
) -> tuple[Floats, Floats]:
    character, buffer = (_WILD, 0.0, _GAIN_PER_EVIDENCE), columns.buffer
    if isinstance(model, CopyNumber):
        waves = 0.0 if columns.noise.any() else float(model.least_waves)  # a long-run noise includes them
        character, buffer = (float(model.clip), waves, _WAVY_GAIN_PER_EVIDENCE), max(buffer, 1)
    return whole.run(
        columns.values,
        np.empty(0) if sample.weights is None else relative(sample.weights),
        columns.noise.copy(),
        character,
        (
            int(settings.folds),
            buffer if settings.buffer == "auto" else int(settings.buffer),
            _min_size(settings),
        ),
        np.ones(len(sample), bool) if sample.can_break is None else np.array(sample.can_break),
        calibration.least_evidence(settings.false_alarm_rate, len(sample)),
        min_changes_of(sample, columns.kept, settings) / columns.units,
        roles,
    )


def _min_size(settings: Settings) -> int:
    return MIN_SIZE if settings.min_size == "auto" else max(int(settings.min_size), 2)
