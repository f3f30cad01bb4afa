"""The cycles that are worth a try: those of the calendar, those that the user names, and spectral peaks."""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.errors import InputError
from cpstream.core.wording import duration, number
from cpstream.engine.expect.folding import Cycle
from cpstream.engine.timeline import DAY, THURSDAY, Timeline

WEEK, YEAR = 7 * DAY, 365.2425 * DAY
FEWEST_TURNS = 6  # of a cycle that no calendar suggests; fewer are as likely some steps
DAY_ROWS = (24, 48, 96, 144, 288, 1440)  # a day, at the usual spacings, where rows have no times
PEAK = 20.0  # times the spectrum's local median: noise gets there once in a million frequencies
_MOST_ROWS = 16_384  # the newest, whose spectrum is taken
_MOST_HARMONICS = 170  # the hours of a week
_BAND = 32  # frequencies that share a median
# The summer times that most people keep. Only the dates matter.
_SUMMERS = ("Europe/Berlin", "America/Chicago", "Australia/Sydney")


def calendar(line: Timeline) -> Iterator[list[Cycle]]:
    """The day or else the week, and the year, if the rows hold a few. A day comes on every likely clock."""
    if line.seconds is None:
        return
    span = line.seconds[-1] - line.seconds[0]
    if span >= 2.5 * DAY and line.day > 2:
        clocks = [line.seconds, *(_other_clocks(line) if line.day > 20 else ())]
        yield [Cycle(clock / DAY, line.day, "daily", THURSDAY) for clock in clocks]
    elif week := weekly(line):
        yield [week]
    if span >= 3.9 * YEAR and line.spacing < YEAR / 3:
        yield [Cycle(line.seconds / YEAR, YEAR / line.spacing, "yearly")]


def weekly(line: Timeline) -> Cycle | None:
    if line.seconds is None or line.day < 0.4 or line.seconds[-1] - line.seconds[0] < 2.5 * WEEK:
        return None
    return Cycle(line.seconds / WEEK, 7 * line.day, "weekly")


def named(periods: Any, line: Timeline) -> Iterator[list[Cycle]]:
    """`periods` are as `Settings` keeps them: rows, or seconds as text."""
    for period in periods if isinstance(periods, tuple) else [periods]:
        if not isinstance(period, str):
            cycle = Cycle(np.arange(len(line.places)) / period, period)
        elif line.seconds is None:
            raise InputError(f"period is {period!r}, but the rows have no timestamps. Give it in rows.")
        else:
            length = float(period[:-1])
            cycle = Cycle(line.seconds / length, length / line.spacing, "daily" if length == DAY else "")
        if cycle.rows >= 2:
            yield [cycle]


def spectral(x: Floats, line: Timeline) -> list[Cycle]:
    """The cycle of the spectrum's clearest peak, a longer one of which that may be a harmonic, and a day."""
    places = line.places if line.places[-1] < 2 * len(x) else np.arange(float(len(x)))
    slots = np.rint(places[-_MOST_ROWS:] - places[-_MOST_ROWS:][0]).astype(np.int64)
    even = np.full(slots[-1] + 1, np.nan)
    even[slots] = x[-_MOST_ROWS:]
    steps = np.diff(even)  # a step of level is then one value, and has a flat spectrum
    steps[np.isnan(steps)] = 0
    if len(steps) < 4 * FEWEST_TURNS or not steps.any():
        return []
    for _ in range(4):
        limit = 5 * abs(steps).mean()
        steps = steps.clip(-limit, limit)
    steps -= steps.mean()
    size = 1 << (len(steps) - 1).bit_length()
    power, first = abs(np.fft.rfft(steps, size)) ** 2, int(np.ceil(FEWEST_TURNS * size / len(steps)))
    band = min(_BAND, len(power) - 1)
    floors = np.partition(power[1:].reshape(-1, band), band // 2, axis=1)[:, band // 2]
    floors = np.interp(np.arange(len(power)), 1 + band * (np.arange(len(floors)) + 0.5), floors)
    ratios = power / (floors + 1e-12 * power.max() + 1e-300)
    days = [day for day in DAY_ROWS if line.seconds is None and 3 * day <= len(steps)]
    combs = [_comb(ratios, size / day, _BAND).max() for day in days]
    cycles = [
        Cycle(places / day, day, "daily")
        for day, comb in zip(days, combs, strict=True)
        if comb == max(combs) > PEAK / 2
    ]
    if ratios[first:].max(initial=0) < PEAK * (1 + 2 / np.sqrt(band)):
        return cycles
    peak = first + int(ratios[first:].argmax())
    place = size * _sharpened(steps, peak / size, 1 / size)
    multiple = max(
        range(1, min(int(place / first * FEWEST_TURNS / 2), _MOST_HARMONICS) + 2),
        key=lambda k: _comb(ratios, place / k, 4 * k)[-1],
    )
    if len(steps) < FEWEST_TURNS * multiple * size / place:
        return cycles
    for rows in sorted({size / place, multiple * size / place}):
        # To round it must not shift the last turn by more than a clear peak allows.
        is_whole = abs(rows - round(rows)) * len(steps) / rows < 0.25 + size / place / np.sqrt(ratios[peak])
        if not (cycles and abs(rows / cycles[0].rows - 1) * len(steps) / rows < 0.1):
            cycles.append(Cycle(places / (rows := round(rows) if is_whole else rows), rows))
    return sorted(cycles, key=lambda cycle: cycle.rows)


def _comb(ratios: Floats, place: float, count: int) -> Floats:
    """How far the first harmonics of one frequency stand above the noise, which gives each about -3."""
    teeth = np.rint(place * np.arange(1, min(count, int((len(ratios) - 1) / place)) + 1)).astype(np.int64)
    return np.concatenate([[0], np.minimum(ratios[teeth], 2 * PEAK) - 4.5]).cumsum()


def is_harmonic(short: Cycle, long: Cycle) -> bool:
    ratio = long.rows / short.rows
    return abs(ratio - round(ratio)) < 0.05 or (
        long.name == "daily" and abs(7 * ratio - round(7 * ratio)) < 0.05 and ratio < 4
    )


def words(cycle: Cycle, line: Timeline) -> str:
    """Such as "daily cycle"."""
    length = f"{number(cycle.rows)} rows" if line.seconds is None else duration(cycle.rows * line.spacing)
    return f"{cycle.name} cycle" if cycle.name and line.seconds is not None else f"cycle of {length}"


def _sharpened(steps: Floats, frequency: float, width: float) -> float:
    """The frequency within `width` of this one at which the power is greatest."""
    parts = np.linspace(0, len(steps), min(len(steps), 65)).astype(np.int64)
    turned = np.full(len(steps), np.exp(-2j * np.pi * frequency)).cumprod()
    sums = np.add.reduceat(steps * np.hanning(len(steps)) * turned, parts[:-1])
    offsets = np.linspace(-width, width, 41)
    powers = abs(np.exp(-1j * np.pi * np.outer(offsets, parts[:-1] + parts[1:])) @ sums)
    top = int(np.clip(powers.argmax(), 1, len(powers) - 2))
    left, middle, right = powers[top - 1 : top + 2]
    between = np.clip((right - left) / (4 * middle - 2 * left - 2 * right + 1e-300), -1, 1)
    return float(frequency + offsets[top] + between * (offsets[1] - offsets[0]))


def _other_clocks(line: Timeline) -> Iterator[Floats]:
    """Those that differ from the feed's by more than a constant: with summer time, or without."""
    assert line.seconds is not None
    seconds = line.seconds[0] + line.places * line.spacing
    if abs(seconds - line.seconds).max() > 60:
        yield seconds
        return
    days = np.floor(seconds / DAY).astype(np.int64)
    listed = days[np.diff(days, prepend=-1) != 0]
    for zone in _SUMMERS:
        shifts = np.array([_summer_shift(zone, day) for day in listed.tolist()])
        if shifts.min() < shifts.max():
            yield seconds + shifts[listed.searchsorted(days)]


@cache
def _summer_shift(zone: str, day: int) -> float:
    noon = datetime.fromtimestamp((min(max(day, 0), 100_000) + 0.5) * DAY, UTC)
    shift = noon.astimezone(ZoneInfo(zone)).dst()
    return shift.total_seconds() if shift else 0.0
