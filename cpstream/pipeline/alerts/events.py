"""Events that people have recorded, against which a backtest is scored."""

import csv
import io
from datetime import datetime
from typing import NamedTuple

from cpstream.core.errors import InputError
from cpstream.pipeline.alerts.times import Times


class Recorded(NamedTuple):
    series: str  # empty for any
    start: float  # in the units of `Times.number`
    end: float

    def holds(self, series: str, time: float, margin: float) -> bool:
        return self.series in ("", series) and self.start - margin <= time <= self.end + margin


def read_events(path: str, times: Times) -> list[Recorded]:
    try:
        with open(path, encoding="utf-8-sig", newline="") as file:
            text = file.read()
    except (FileNotFoundError, IsADirectoryError, UnicodeDecodeError):
        raise InputError(f"--events {path}: no such CSV file in UTF-8.") from None
    rows = csv.DictReader(
        io.StringIO(text), restval="", delimiter=max(",;\t", key=text.partition("\n")[0].count)
    )
    rows.fieldnames = [name.strip().lower() for name in rows.fieldnames or ()]
    if "start" not in rows.fieldnames:
        raise InputError(f"--events {path}: it needs a column `start`, and may have `end` and `series`.")
    found = []
    for row in rows:
        try:
            start, end = _number(row["start"], times), _number(row.get("end") or row["start"], times)
        except ValueError:
            example = "2026-03-02 08:00" if times.are_stamps else "1200"
            raise InputError(
                f"--events {path}, line {rows.line_num}: give times such as {example}."
            ) from None
        if end < start:
            raise InputError(f"--events {path}, line {rows.line_num}: the event ends before it starts.")
        found.append(Recorded(row.get("series", "").strip(), start, end))
    return found


def _number(text: str, times: Times) -> float:
    return times.of_stamp(datetime.fromisoformat(text.strip())) if times.are_stamps else float(text)
