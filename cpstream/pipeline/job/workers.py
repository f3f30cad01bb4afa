"""Who carries out a run's stages, and the batches that a stage is shared out in."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import ParamSpec, TypeVar

from cpstream.core.runtime import parallel
from cpstream.pipeline.job import processes

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")


class Workers:
    """Threads. The flows put Prefect's tasks in their place."""

    @property
    def count(self) -> int:
        return parallel.n_cores()

    def stage(self, name: str, function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
        """As text, a stage's result gives its counts."""
        return function(*args, **kwargs)

    def map(self, work: Callable[[T], R], batches: Sequence[T], title: str) -> list[R]:
        """A batch may be worked on twice, so the work only ever adds files."""
        return parallel.each(work, batches, title)

    def helped(self, work: Callable[[T], R], n_processes: int) -> AbstractContextManager[Callable[[T], R]]:
        """Work that is mostly Python, and long enough to pay for the start of so many processes."""
        return processes.helped(work, min(n_processes, self.count - 1), self.count)
