"""A small plant with habits and known faults, to show what cpstream does."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

START = datetime(2025, 3, 3, tzinfo=UTC)  # a Monday
DAYS, ROWS_A_DAY = 35, 288
HABITS = {
    "pump-1": "starts and stops",
    "pump-2": "busy by day, quiet at weekends",
    "pump-3": "follows the day",
    "pump-4": "flushes every night",
    "pump-5": "follows a wandering demand",
    "pump-6": "starts and stops",
    "pump-7": "follows the weather",
}


class Fault(NamedTuple):
    sensor: str
    row: int
    column: str
    kind: str
    what: str


FAULTS = (
    Fault("pump-1", 6300, "flow", "level", "delivers less while on"),
    Fault("pump-2", 7400, "pressure", "variance", "pressure gets noisy"),
    Fault("pump-3", 3100, "pressure", "stuck", "pressure sticks for two days"),
    Fault("pump-4", 7200, "flow", "cycle", "the flush stops"),
    Fault("pump-5", 5200, "pressure", "relation", "pressure falls behind flow"),
    Fault("pump-7", 8200, "flow", "relation", "too little flow for the weather"),
)


def write_feed(folder: Path) -> None:
    """A CSV file per day, with a reading every five minutes."""
    random = np.random.default_rng(0)
    times = pl.datetime_range(START, START + timedelta(days=DAYS), "5m", closed="left", eager=True)
    pumps = [pl.DataFrame({"time": times, "sensor": name, **_readings(name, random)}) for name in HABITS]
    feed = pl.concat(pumps, how="diagonal")
    for (day,), rows in feed.sort("time", "sensor").group_by(pl.col("time").dt.date()):
        (folder / f"date={day}").mkdir(parents=True, exist_ok=True)
        rows.write_csv(folder / f"date={day}/readings.csv", datetime_format="%Y-%m-%dT%H:%M:%SZ")


def comparison(breaks: pl.DataFrame) -> list[dict[str, Any]]:
    """Each fault beside the nearest alarm within a day, then any other alarms, and the series with none."""
    alarms, lines = breaks.filter(~pl.col("routine")).rows(named=True), []
    for fault in FAULTS:
        own = [
            row
            for row in alarms
            if row["series"] == fault.sensor and abs(row["break_row"] - fault.row) <= ROWS_A_DAY
        ]
        if match := min(own, key=lambda row: abs(row["break_row"] - fault.row), default=None):
            alarms.remove(match)
        lines.append(_line(fault.sensor, fault.what, fault.row, match))
    lines += [_line(row["series"], "(none)", None, row) for row in alarms]
    return lines + [
        _line(name, "(none)", None, None) for name in HABITS if name not in {line["series"] for line in lines}
    ]


def _line(sensor: str, fault: str, row: int | None, alarm: dict[str, Any] | None) -> dict[str, Any]:
    alarm = alarm or {"break_row": "missed" if row else "(none)"}
    found = {"found at": alarm["break_row"], "kind": alarm.get("kind"), "summary": alarm.get("summary")}
    return {"series": sensor, "fault": fault, "true row": row, **found}


def _readings(sensor: str, random: np.random.Generator) -> dict[str, np.ndarray]:
    rows = np.arange(DAYS * ROWS_A_DAY)
    start = next((fault.row for fault in FAULTS if fault.sensor == sensor), len(rows))
    hours, is_faulty = rows % ROWS_A_DAY / 12, rows >= start

    def noise(memory: float = 0.5) -> np.ndarray:
        return (
            np.convolve(random.normal(size=len(rows)), memory ** np.arange(1000))[: len(rows)]
            * (1 - memory**2) ** 0.5
        )

    by_day = np.exp(-(((hours - 13) / 4.5) ** 2))
    flow, pressure = 50 + noise(), 4.2 + 0.05 * noise()
    if HABITS[sensor] == "starts and stops":
        is_on = np.searchsorted(np.cumsum(30 + random.exponential(120, len(rows) // 30)), rows) % 2
        flow, pressure = flow - 45 + is_on * (60 - 9 * is_faulty), pressure + 1.5 * is_on
        flow[2500:2502] += 40
    elif sensor == "pump-2":
        flow += 30 * by_day * np.where(rows // ROWS_A_DAY % 7 < 5, 1, 0.4)
        pressure = 4.2 + (pressure - 4.2) * (1 + 3 * is_faulty)
    elif sensor == "pump-3":
        flow, pressure = flow + 12 * by_day, pressure - 0.4 * by_day
        pressure[start : start + 600] = pressure[start]
    elif sensor == "pump-4":
        flow += 15 * ((hours >= 2) & (hours < 3) & ~is_faulty)
        flow[1500:1560] = np.nan
    elif sensor == "pump-7":
        air = 12 + 6 * by_day + 4 * np.convolve(noise(0.998), np.ones(24) / 24, "same") + 0.1 * noise()
        need = 30 + 3 * np.logaddexp(0, air - 12)  # cooling water: little on cold days, then ever more
        flow += need * (1 - 0.1 * is_faulty) - 50
        return {"flow": flow.round(2), "pressure": pressure.round(3), "air": air.round(1)}
    else:
        demand = 12 * noise(0.995)
        flow, pressure = 50 + demand + 0.2 * noise(), 4.2 + 0.05 * demand + 0.01 * noise() - 0.08 * is_faulty
    return {"flow": flow.round(2), "pressure": pressure.round(3)}
