"""The flows. Their parameters are the flags of `cpstream run`; any that is left out stays as stored."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, Literal, ParamSpec

from prefect import flow, get_run_logger
from prefect.runtime import deployment
from prefect.states import Cancelled

from cpstream.core.wording import inert
from cpstream.flows import secrets
from cpstream.flows.monitoring import announce, leave_artifact
from cpstream.flows.tasks import prefect_workers
from cpstream.io.storage.folder import BusyError
from cpstream.io.storage.locations import open_folder
from cpstream.pipeline.job.listing import Listing
from cpstream.pipeline.job.messages import Messages, Warn
from cpstream.pipeline.job.run import Request, run
from cpstream.pipeline.job.summary import SetAsideError, Summary, UndeliveredError

__all__ = ["genomic_feed", "sensor_feed"]

P = ParamSpec("P")


def _skipped_if_busy(update: Callable[P, Summary]) -> Callable[P, Summary]:
    """The folder's lock keeps scheduled runs apart. Unlike a concurrency slot, it ends with its holder."""

    @wraps(update)
    def scheduled(*args: P.args, **kwargs: P.kwargs) -> Any:
        try:
            return update(*args, **kwargs)
        except BusyError as error:
            if not deployment.id:
                raise
            return Cancelled(name="Skipped", message=str(error))

    return scheduled


@secrets.discreet_flow("cpstream-sensor-feed")
@_skipped_if_busy
def sensor_feed(
    inputs: list[str],
    out: str,
    time: str | None = None,
    series: list[str] | None = None,
    values: list[str] | None = None,
    model: str | None = None,
    false_alarm_rate: float | None = None,
    min_change: float | list[float] | None = None,
    max_gap: str | None = None,
    duplicates: Literal["auto", "keep", "last"] | None = None,
    retain: str | None = None,
    config: str | None = None,
    settings: dict[str, Any] | None = None,
    final: bool = False,
    rebuild: bool = False,
    dask: str | None = None,
    notify: list[str] | None = None,
    heartbeat: str | None = None,
) -> Summary:
    """Bring the segment tables of a sensor feed up to date.

    Args:
        inputs: Files, folders, globs or URLs. Paths must be absolute. Give a URL that holds a password as
            env:VARIABLE, or as block:NAME for a Secret block.
        out: The folder of the tables, or an s3:// URL.
        time: The column of times. Guessed where plain.
        series: Key columns that tell series apart.
        values: The columns to segment. By default, all other numeric ones.
        model: What a segment looks like.
        false_alarm_rate: The chance of any break in a steady window.
        min_change: Ignore smaller changes of level: one size, or one for each of the values.
        max_gap: A longer silence, such as 2h, ends a segment.
        duplicates: What to do with other values for the same time.
        retain: Drop stored rows once they have been final this long, such as 90d.
        config: A TOML file of settings, with overrides per series.
        settings: Any other flag of `cpstream run`, by its name with underscores.
        final: The feed is complete, so nothing stays provisional.
        rebuild: Recompute, with any new settings.
        dask: The address of a Dask scheduler to work on.
        notify: Where to send alerts: apprise URLs, each as env:VARIABLE or block:NAME. By default, those
            in the worker's CPSTREAM_NOTIFY.
        heartbeat: A URL to fetch after each good run, as env:VARIABLE or block:NAME. By default, the worker's
            CPSTREAM_HEARTBEAT.
    """
    return _checked(_update(_request(**locals()), dask))


@secrets.discreet_flow("cpstream-genomic-feed")
@_skipped_if_busy
def genomic_feed(
    inputs: list[str],
    out: str,
    each: bool | None = None,
    false_alarm_rate: float | None = None,
    min_change: float | None = None,
    config: str | None = None,
    settings: dict[str, Any] | None = None,
    rebuild: bool = False,
    dask: str | None = None,
) -> Summary:
    """Segment the new and changed samples of a cohort. A sample is final at once.

    Args:
        inputs: Files, folders, globs or s3:// URLs of tracks. Paths must be absolute.
        out: The folder of the tables, or an s3:// URL.
        each: In a wide table, segment each sample's column on its own.
        false_alarm_rate: The chance of any break in a steady chromosome.
        min_change: Ignore smaller changes of level.
        config: A TOML file of settings, with overrides per series.
        settings: Any other flag of `cpstream run`, by its name with underscores.
        rebuild: Recompute, with any new settings.
        dask: The address of a Dask scheduler to work on.
    """
    return _checked(_update(_request(**locals(), final=True), dask))


@secrets.discreet_flow("cpstream-serve")
@_skipped_if_busy
def served_feed(inputs: list[str], out: str, given: dict[str, Any], dask: str | None) -> Summary:
    """What `cpstream serve` schedules."""
    return _update_aloud(Request(inputs, out, given), dask)


def run_once(request: Request, dask: str | None, listing: Listing, name: str = "cpstream-run") -> None:
    """The inputs are no parameter, as a shell's glob can give more of them than Prefect would take."""

    @flow(name=name, persist_result=False)
    def once(out: str) -> Summary:
        return _update_aloud(request, dask, listing)

    once(request.out)


def _update_aloud(request: Request, dask: str | None, listing: Listing | None = None) -> Summary:
    with Messages("warning") as warnings:
        summary = _update(request, dask, listing, warnings.show)
    summary.show()
    return _checked(summary)


def _update(
    request: Request, dask: str | None, listing: Listing | None = None, show: Warn = lambda message: None
) -> Summary:
    logger = get_run_logger()

    def warn(message: str) -> None:
        logger.warning("%s", inert(message))
        show(message)

    with prefect_workers(dask) as workers:
        summary = run(
            request, warn, workers, partial(announce, open_folder(request.out).location, warn), listing
        )
    leave_artifact(summary)
    logger.info("%s", inert(summary))
    return summary


def _checked(summary: Summary) -> Summary:
    """The run fails if it set something aside, so that someone hears of it. Its other work stands."""
    if summary.set_aside:
        raise SetAsideError(summary.set_aside)
    if summary.undelivered:
        raise UndeliveredError(summary.undelivered[0])
    return summary


def _request(
    inputs: list[str],
    out: str,
    settings: dict[str, Any] | None,
    final: bool,
    rebuild: bool,
    notify: list[str] | None = None,
    heartbeat: str | None = None,
    **named: Any,
) -> Request:
    """From a flow's parameters. All that have no other meaning are settings."""
    given = {name: value for name, value in named.items() if value is not None and name != "dask"}
    inputs, urls = secrets.revealed(inputs, notify or [])
    beat = secrets.revealed([], [heartbeat])[1][0] if heartbeat else None
    return Request(inputs, out, (settings or {}) | given, final, rebuild, urls or None, beat)
