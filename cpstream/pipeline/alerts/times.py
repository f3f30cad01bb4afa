"""A feed's times as its people read them."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from cpstream.core.wording import duration, number
from cpstream.io.clock import Clock
from cpstream.io.ingest import Layout

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Times:
    clock: Clock
    zone: ZoneInfo | None  # None where times are no timestamps, or carry no zone

    @classmethod
    def of(cls, layout: Layout) -> "Times":
        name = layout.timezone or "UTC"
        return cls(Clock(layout.time_type), ZoneInfo(name) if layout.time_kind == "utc" else None)

    @property
    def are_stamps(self) -> bool:
        return self.clock.dtype is not None and self.clock.dtype.is_temporal()

    @cached_property
    def _is_float(self) -> bool:
        return self.clock.dtype == pl.Float64

    def number(self, tick: int) -> float:
        """In the units of `Clock.numbers`."""
        return self.clock.numbers(np.array([tick])).item() if self._is_float else tick

    def tick(self, number: float) -> int:
        return self.clock.tick(number) if self._is_float else round(number)

    def seconds(self, count: float) -> float:
        """So many, in the units of `number`. Times that are no timestamps have none, and so no limit."""
        return count * self.clock.per_second if self.are_stamps else np.inf

    def local(self, tick: int) -> datetime:
        time = _EPOCH + timedelta(microseconds=tick * 10**6 // self.clock.per_second)
        return time.astimezone(self.zone) if self.zone else time.replace(tzinfo=None)

    def of_stamp(self, time: datetime) -> int:
        """The tick of a time that, if it has no offset, is in the feed's zone."""
        time = time.replace(tzinfo=(time.tzinfo or self.zone) if self.zone else UTC)
        return (time - _EPOCH) // timedelta(microseconds=1) * (self.clock.per_second // 10**6)

    def moment(self, tick: int | None) -> datetime | None:
        """Times with no zone are taken for this machine's."""
        return self.local(tick).astimezone(UTC) if self.are_stamps and tick is not None else None

    def plain(self, tick: int | None) -> str | float | None:
        """For JSON."""
        if tick is None:
            return None
        return self.local(tick).isoformat() if self.are_stamps else self.number(tick)

    def text(self, tick: int | None) -> str:
        if tick is None:
            return "an unknown time"
        return stamp(self.local(tick)) if self.are_stamps else f"{self.number(tick):.15g}"

    def span(self, length: float) -> str:
        return duration(length / self.clock.per_second) if self.are_stamps else number(length)


def stamp(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S %Z}".strip()
