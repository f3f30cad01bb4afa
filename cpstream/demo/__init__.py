"""A small feed with known faults, to show what cpstream does."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

START = datetime(2025, 3, 3, tzinfo=UTC)
DAYS, ROWS_A_DAY = 21, 1440
SENSORS = ("pump-1", "pump-2", "pump-3", "pump-4")
TOLERANCE = 120  # rows between a fault and the break that counts as finding it


class Fault(NamedTuple):
    sensor: str
    row: int
    column: str
    what: str


FAULTS = (
    Fault("pump-1", 6300, "flow", "drops"),
    Fault("pump-1", 15_900, "flow", "recovers"),
    Fault("pump-2", 11_200, "pressure", "gets noisy"),
    Fault("pump-2", 29_500, "flow", "jumps"),
    Fault("pump-3", 9400, "pressure", "sticks"),
    Fault("pump-3", 11_800, "pressure", "comes back"),
)


def write_feed(folder: Path) -> None:
    """A CSV file per day. The noise is autocorrelated and has spikes, which are no faults."""
    random = np.random.default_rng(0)
    times = pl.datetime_range(START, START + timedelta(days=DAYS), "1m", closed="left", eager=True)
    feed = pl.concat(
        pl.DataFrame({"time": times, "sensor": name, **_readings(name, random)}) for name in SENSORS
    )
    for (day,), rows in feed.sort("time", "sensor").group_by(pl.col("time").dt.date()):
        (folder / f"date={day}").mkdir(parents=True, exist_ok=True)
        rows.write_csv(folder / f"date={day}/readings.csv", datetime_format="%Y-%m-%dT%H:%M:%SZ")


def comparison(breaks: pl.DataFrame) -> list[dict[str, Any]]:
    """Each fault beside the nearest break, and then the breaks that are near none."""
    found, table = breaks.rows(named=True), []
    for fault in FAULTS:
        near = [
            b for b in found if b["series"] == fault.sensor and abs(b["break_row"] - fault.row) <= TOLERANCE
        ]
        if match := min(near, key=lambda row: abs(row["break_row"] - fault.row), default=None):
            found.remove(match)
        table.append(_line(fault.sensor, f"{fault.column} {fault.what}", fault.row, match))
    table += [_line(row["series"], "(none)", None, row) for row in found]
    return table + [
        _line(name, "(none)", None, None) for name in SENSORS if name not in {r["series"] for r in table}
    ]


def _line(sensor: str, fault: str, row: int | None, found: dict[str, Any] | None) -> dict[str, Any]:
    described = found or {"break_row": "missed" if row else "(none)"}
    return {
        "series": sensor,
        "fault": fault,
        "true row": row,
        "found at": described["break_row"],
        "kind": described.get("kind"),
        "column": described.get("top_column"),
        "status": described.get("status"),
    }


def _readings(sensor: str, random: np.random.Generator) -> dict[str, np.ndarray]:
    n_rows = DAYS * ROWS_A_DAY
    echo = 0.6 ** np.arange(30)
    noise = {
        name: 0.8 * np.convolve(random.normal(size=n_rows), echo)[:n_rows] for name in ("flow", "pressure")
    }
    healthy = {name: values.copy() for name, values in noise.items()}
    for _, row, column, what in (fault for fault in FAULTS if fault.sensor == sensor):
        later = healthy[column][row:]
        faulty = {"drops": later - 3, "jumps": later + 4, "gets noisy": 2.5 * later, "sticks": later[0]}
        noise[column][row:] = faulty.get(what, later)
    noise["flow"][random.integers(n_rows, size=3)] += 9
    return {"flow": (50 + noise["flow"]).round(2), "pressure": (4.2 + 0.05 * noise["pressure"]).round(3)}
