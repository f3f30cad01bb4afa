"""What every stage of a run knows."""

from dataclasses import dataclass

from cpstream.engine import seams
from cpstream.io.clock import Clock
from cpstream.io.ingest import Layout
from cpstream.io.storage.folder import Folder
from cpstream.pipeline.job.configuration import Configuration, SeriesSettings
from cpstream.pipeline.store.rows import RowFiles
from cpstream.pipeline.store.state import Manifest
from cpstream.pipeline.windows.grid import UNCUT, Grid


@dataclass(frozen=True)
class Feed:
    """A feed's output folder and its settings. It is small, since every task is sent a copy."""

    folder: Folder
    layout: Layout
    configuration: Configuration
    cores: dict[str, int]  # the mean number of rows between edges, by the size of the window

    @classmethod
    def stored(cls, folder: Folder, manifest: Manifest) -> "Feed":
        return cls(folder, manifest.layout, Configuration(manifest.settings), manifest.cores)

    @property
    def files(self) -> RowFiles:
        return RowFiles(self.folder, self.layout)

    @property
    def clock(self) -> Clock:
        return Clock(self.layout.time_type)

    @property
    def can_roll(self) -> bool:
        """Whether an input may drop its oldest rows. A sample, or a file with no times, stands as a whole."""
        return bool(self.layout.time) and not self.layout.complete

    def settings(self, series: str) -> SeriesSettings:
        return self.configuration.for_series(series, self.layout.default_model)

    def grid(self, settings: SeriesSettings) -> Grid:
        window = settings.windows.window
        return Grid(window, self.cores[str(window)]) if seams.is_windowed(settings.detection) else UNCUT
