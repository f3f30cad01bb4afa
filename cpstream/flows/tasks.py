"""Carry out a run's steps as Prefect tasks: in threads, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from cpstream.core.errors import InputError
from cpstream.job.feed import Feed
from cpstream.runtime.parallel import n_cores
from cpstream.runtime.progress import tracked

T = TypeVar("T")
R = TypeVar("R")


@task(cache_policy=NO_CACHE, persist_result=False)
def carry_out(work: Callable[[], Any]) -> Any:
    """The batch comes bound to its step, so that Prefect does not walk through it in search of futures."""
    return work()


@dataclass(frozen=True)
class Tasks:
    runner: TaskRunner[Any]
    count: int

    def map(self, step: Callable[[Feed, T], R], feed: Feed, batches: Sequence[T], title: str) -> list[R]:
        named = carry_out.with_options(name=step.__name__.replace("_", "-"))
        named.__name__ = step.__name__  # type: ignore[attr-defined]  # Dask names its tasks by this
        futures = [self.runner.submit(named, {"work": partial(step, feed, batch)}) for batch in batches]
        try:
            return [future.result() for future in tracked(futures, title, len(futures))]
        except BaseException:
            for future in futures:
                future.wrapped_future.cancel()
            raise


@contextmanager
def prefect_workers(dask: str | None) -> Iterator[Tasks]:
    if dask is None:
        with ThreadPoolTaskRunner[Any](max_workers=n_cores()) as runner:
            yield Tasks(runner, n_cores())
        return
    try:
        from prefect_dask import DaskTaskRunner
    except ModuleNotFoundError:
        raise InputError("--dask needs cpstream's extra 'dask': pip install prefect-dask") from None
    with DaskTaskRunner(address=dask) as cluster:
        try:
            threads = sum(cluster.client.nthreads().values())
        except (OSError, ValueError) as error:
            raise OSError(f"{dask}: no Dask scheduler answers there ({error}).") from None
        yield Tasks(cluster, max(threads, 1))  # a cluster that scales on demand starts with no worker
