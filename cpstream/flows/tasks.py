"""A run's stages as Prefect tasks, and their batches as tasks within them: in threads, or on Dask."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.context import TaskRunContext
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from cpstream.core.errors import InputError
from cpstream.core.runtime.parallel import n_cores
from cpstream.core.runtime.progress import tracked
from cpstream.io.credentials import scrubbed, without_secrets
from cpstream.pipeline.job.workers import P, R, T, Workers


@task(cache_policy=NO_CACHE, persist_result=False)
def carry_out(work: Callable[[], Any]) -> Any:
    """The work comes bound to its values, so that Prefect does not walk through them in search of futures."""
    return work()


class _Local(partial[None]):
    """A stage's work. Prefect sends Dask the parameters of each batch's parent, and these cannot travel."""

    def __reduce__(self) -> tuple[Any, ...]:
        return str, ("a stage",)


class Tasks(Workers):
    def __init__(self, runner: TaskRunner[Any], count: int) -> None:
        self._runner, self._count = runner, count

    @property
    def count(self) -> int:
        return self._count

    def stage(self, name: str, function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
        """A stage that ends well adds its counts to its name."""
        results: list[R] = []

        def work() -> None:
            results.append(function(*args, **kwargs))
            get_run_logger().info("%s", results[0])
            if context := TaskRunContext.get():
                context.task_run.name = f"{name}: {results[0]}"

        carry_out.with_options(name=name, task_run_name=name)(_Local(work))
        return results[0]

    def helped(self, work: Callable[[T], R], n_processes: int) -> AbstractContextManager[Callable[[T], R]]:
        """Dask's workers are processes already."""
        return (
            super().helped(work, n_processes)
            if isinstance(self._runner, ThreadPoolTaskRunner)
            else nullcontext(work)
        )

    def map(self, work: Callable[[T], R], batches: Sequence[T], title: str) -> list[R]:
        name, futures = title.partition(",")[0].lower(), []
        for number, batch in enumerate(batches, 1):
            named = carry_out.with_options(name=name, task_run_name=f"{name} {number} of {len(batches)}")
            named.__name__ = name  # type: ignore[attr-defined]  # Dask names its tasks by this
            futures.append(self._runner.submit(named, {"work": partial(work, batch)}))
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
            raise OSError(
                f"{without_secrets(dask)}: no Dask scheduler answers there ({scrubbed(str(error), dask)})."
            ) from None
        yield Tasks(cluster, max(threads, 1))  # a cluster that scales on demand starts with no worker
