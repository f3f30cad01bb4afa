"""The one way from a window's rows to its findings: clean, expect, segment, judge, describe."""

from dataclasses import replace

import numpy as np

from cpstream.core.arrays import Mask, Rows
from cpstream.core.findings import Breaks, Findings
from cpstream.core.sample import Sample, Window
from cpstream.core.settings import Settings
from cpstream.engine.describe import sides
from cpstream.engine.describe.cycles import is_stale
from cpstream.engine.describe.stage import describe
from cpstream.engine.expect.folding import cell_means
from cpstream.engine.expect.stage import Expectation
from cpstream.engine.expect.states import VISITS
from cpstream.engine.judge.alarms import Alarm
from cpstream.engine.judge.contrasts import NOISE_FROM
from cpstream.engine.judge.stage import Room, judge, key_of
from cpstream.engine.models.base import Model
from cpstream.engine.observe import Observed, observe
from cpstream.engine.segment.certain import APART, certain_breaks
from cpstream.engine.segment.records import as_records
from cpstream.engine.segment.stage import NO_ROWS, segment, standing
from cpstream.engine.segment.waveforms import has_waveform, with_shapes

SLOWEST_WAVEFORM = 50.0  # seconds from row to row


def find_breaks(
    window: Window, model: Model, settings: Settings, share: float = 1.0
) -> tuple[Findings, Observed]:
    """The window has this `share` of the user's false alarm rate, on which confidences are given."""
    model.warm_up()
    seen = observe(window, model, settings)
    is_thorough = seen.steps.thorough and seen.sample.y is None
    certain, sample = certain_breaks(seen.sample, seen.signals.certain, settings, is_thorough)
    verdicts = segment(sample, seen.model, settings, certain["row"])
    breaks, first_model = as_records(verdicts, certain), verdicts.models[0]
    if (
        _may_be_waveform(seen)
        and not _is_machine(sample, certain)
        and has_waveform(sample, verdicts.rows, settings)
    ):
        seen = replace(seen, expectation=Expectation([None] * len(seen.signals.columns)))
        breaks, alarms = _judged(breaks, seen, settings)
        breaks = with_shapes(_standing(breaks, alarms, len(sample), settings), seen.sample, settings)
        breaks["model"] = first_model = "shape"
    else:
        breaks, alarms = _judged(breaks, seen, settings)
        breaks["model"] = np.array(verdicts.models, object)[
            verdicts.rows.searchsorted(breaks["row"], "right")
        ]
    breaks["confidence"] **= 1 / share
    breaks = describe(breaks, alarms, seen, verdicts.coefficients, settings)
    if seen.is_smooth:
        breaks["model"] = first_model = "smooth" if settings.model == "auto" else model.label
    return Findings(_in_given_rows(breaks, seen, window), first_model, seen.episodes(window)), seen


def _may_be_waveform(seen: Observed) -> bool:
    """A slow feed's swings are its machine's habits, and no two days of a calendar's cycle are alike."""
    is_slow = seen.line.seconds is not None and seen.line.spacing > SLOWEST_WAVEFORM
    is_given = seen.signals.rows.y is not None or seen.signals.rows.weights is not None
    return not (is_slow or is_given or any(part and part.cycle.name for part in seen.expectation.cyclic))


def _is_machine(sample: Sample, certain: Breaks) -> bool:
    """Whether starts and stops explain most of a column. A smooth wave has only a few slopes as steep."""
    own = certain[certain["kind"] == ""]
    if len(own) <= 2 * VISITS:
        return False
    x, parts = sample.X[:, own["column"][0]], own["row"].searchsorted(np.arange(len(sample)), "right")
    return bool(
        np.nanmean(abs(x - cell_means(x.copy(), parts, len(own) + 1)[parts]))
        < np.nanmean(abs(x - np.nanmean(x))) / 2
    )


def _standing(breaks: Breaks, alarms: dict[int, Alarm], n_rows: int, settings: Settings) -> Breaks:
    """Under a waveform, the steps that are alarms. Where no jump places one, a change of shape may."""
    breaks = breaks[
        ((breaks["kind"] != "") | np.isin(breaks["row"], list(alarms))) & (settings.n_breaks is None)
    ]
    for one in breaks:
        if one["kind"] == "" and (width := alarms[one["row"]].width) >= NOISE_FROM:
            one["row_low"], one["row_high"] = max(one["row"] - width, 1), min(one["row"] + width, n_rows - 1)
            one["gain"] = np.nan
    return breaks


def _judged(breaks: Breaks, seen: Observed, settings: Settings) -> tuple[Breaks, dict[int, Alarm]]:
    if seen.steps.genomic or not (len(breaks) or seen.steps.thorough):
        return breaks, {}  # a chromosome's tenth gain is as much news as its first
    # A model of the user's own has the last word on where breaks are.
    may_add = seen.steps.thorough and isinstance(settings.model, str)
    least = APART if settings.min_size == "auto" else settings.min_size
    room = Room(seen.sample.can_break, least, settings.false_alarm_rate) if may_add else None
    is_unseen = seen.model.kinds[0] not in sides.KINDS
    is_own = seen.sample.y is None
    signals = np.array([*(key_of(*each) if is_own else -1 for each in seen.searched), -1])[breaks["column"]]
    breaks, by_row, alarms = judge(
        breaks, signals, seen.views(), seen.line, seen.signals.own, is_unseen, room
    )
    is_echo = _echoes(breaks, alarms, seen) & (breaks["kind"] == "") & ~np.isin(breaks["row"], list(by_row))
    return breaks[~is_echo], by_row


def _echoes(breaks: Breaks, alarms: list[Alarm], seen: Observed) -> Mask:
    """While a changed cycle is learned again, its old shape leaves steps that are not in the readings."""
    is_echo, rows = np.zeros(len(breaks), bool), breaks["row"] + seen.signals.own.start
    signals = np.array([j for j, _ in seen.searched])[breaks["column"]]
    for alarm in alarms if seen.steps.thorough else ():
        signal = alarm.top.view.column
        if (part := seen.expectation.cyclic[signal]) and is_stale(
            part, seen.signals.columns[signal], alarm.row
        ):
            is_echo |= (
                (signals == signal) & (rows > alarm.row - part.cycle.rows) & (rows < alarm.row + part.memory)
            )
    return is_echo


def _in_given_rows(breaks: Breaks, seen: Observed, window: Window) -> Breaks:
    if len(seen.signals.kept) < len(window.rows):
        kept = seen.signals.kept[seen.signals.own] - window.start
        breaks["row"], breaks["row_high"] = kept[breaks["row"]], kept[breaks["row_high"]]
        breaks["row_low"] = kept[breaks["row_low"] - 1] + 1
    return breaks


def settle(window: Window, model: Model, settings: Settings, candidates: Rows, fixed: Rows) -> Rows:
    """Which of the candidates stand, given that the fixed breaks do. One that is a certain break stands."""
    seen = observe(window, model, settings)
    is_thorough = seen.steps.thorough and seen.sample.y is None
    certain, sample = certain_breaks(seen.sample, seen.signals.certain, settings, is_thorough)
    kept = seen.signals.kept[seen.signals.own] - window.start
    offered, sure = kept.searchsorted(candidates), NO_ROWS
    for record in certain:
        near = offered[(record["row_low"] <= offered) & (offered <= record["row_high"])]
        sure = np.union1d(sure, near[abs(near - record["row"]).argsort()[:1]])
    others = standing(
        sample, seen.model, settings, np.setdiff1d(offered, sure), np.union1d(kept.searchsorted(fixed), sure)
    )
    return candidates[np.isin(offered, np.union1d(sure, others))]
