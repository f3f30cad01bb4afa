"""What every step of a run knows, and who carries the steps out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

from cpstream.detection import seams
from cpstream.ingest import Layout
from cpstream.job.configuration import Configuration, SeriesSettings
from cpstream.runtime import parallel
from cpstream.store.clock import Clock
from cpstream.store.folder import Folder
from cpstream.store.rows import RowFiles
from cpstream.stream.grid import UNCUT, Grid

T = TypeVar("T")
R = TypeVar("R")

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Feed:
    """A feed's output folder and its settings. It is small, since every task is sent a copy."""

    folder: Folder
    layout: Layout
    configuration: Configuration
    cores: dict[str, int]  # the mean number of rows between edges, by the size of the window

    @property
    def files(self) -> RowFiles:
        return RowFiles(self.folder, self.layout)

    @property
    def clock(self) -> Clock:
        return Clock(self.layout.time_type)

    def settings(self, series: str) -> SeriesSettings:
        return self.configuration.for_series(series, self.layout.default_model)

    def grid(self, settings: SeriesSettings) -> Grid:
        if not seams.is_windowed(settings.detection):
            return UNCUT
        return Grid(settings.windows.window, self.cores[str(settings.windows.window)])


class Workers(Protocol):
    """Threads, Prefect's tasks, or a Dask cluster. A step may be run twice, so it only ever adds files."""

    @property
    def count(self) -> int: ...

    def map(self, step: Callable[[Feed, T], R], feed: Feed, batches: Sequence[T], title: str) -> list[R]: ...


class Threads:
    @property
    def count(self) -> int:
        return parallel.n_cores()

    def map(self, step: Callable[[Feed, T], R], feed: Feed, batches: Sequence[T], title: str) -> list[R]:
        return parallel.each(partial(step, feed), batches, title)
