"""Run or serve the flow from the command line: on the configured server, or else on an embedded one."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from importlib import import_module
from typing import Any

from cpstream.core.errors import InputError
from cpstream.flows.embedded import embedded_server
from cpstream.io.credentials import concealed, scrubbed, without_secrets
from cpstream.io.storage.folder import BusyError
from cpstream.io.storage.locations import absolute
from cpstream.pipeline.alerts import runs
from cpstream.pipeline.alerts.receivers import VARIABLE
from cpstream.pipeline.job.listing import Request
from cpstream.pipeline.job.run import listed
from cpstream.pipeline.job.summary import SetAsideError, UndeliveredError

# Prefect reads these as it is imported. Its logs still go to its server.
_QUIET = {
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "DO_NOT_TRACK": "1",
}
_RECORDING = 5.0  # seconds for the embedded server to record the last tasks


def launch(request: Request, dask: str | None) -> None:
    listing = listed(request)  # bad usage should not wait for a server
    with _server(schedules=False):
        from cpstream.flows.feeds import run_once

        run_once(request, dask, listing)


def serve(
    request: Request, dask: str | None, name: str | None, interval: timedelta | None, cron: str | None
) -> None:
    """Run at once, and then on the schedule until interrupted."""
    listing = listed(request)
    with _server(schedules=True, cron=cron) as url:
        from prefect.types.entrypoint import EntrypointType

        from cpstream.flows.feeds import run_once, served_feed
        from cpstream.flows.monitoring import label

        parameters = _parameters(request, dask)
        name = re.sub("[/%&<>]", "-", name or label(listing.feed.folder.location))
        with suppress(SetAsideError, UndeliveredError, BusyError):
            run_once(request, dask, listing, served_feed.name)
        _tidy(f"{served_feed.name}/{name}")
        print(
            f"Serving the deployment '{served_feed.name}/{name}' through {without_secrets(url)}."
            " Stop with Ctrl-C.",
            flush=True,
        )
        served_feed.serve(
            name,
            interval=interval,
            cron=cron,
            parameters=parameters,
            limit=1,  # of this process. A limit on the server would stay used after a kill.
            entrypoint_type=EntrypointType.MODULE_PATH,
            print_starting_message=False,
        )


def _parameters(request: Request, dask: str | None) -> dict[str, Any]:
    """A scheduled run starts in another folder. It inherits the environment, and so the secrets."""
    given = {name: absolute(value) if name == "config" else value for name, value in request.given.items()}
    inputs, environment = concealed(list(map(absolute, request.inputs)))
    os.environ.update(environment)
    if request.notify:
        os.environ[VARIABLE] = " ".join(url.replace(" ", "%20") for url in request.notify)
    if request.heartbeat:
        os.environ[runs.VARIABLE] = request.heartbeat
    return {"inputs": inputs, "out": absolute(request.out), "given": given, "dask": dask}


def _tidy(deployment: str) -> None:
    """After a kill: end the runs that would show as running for ever, and lift a limit that they hold."""
    from prefect import get_client
    from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
    from prefect.exceptions import ObjectNotFound
    from prefect.states import Crashed

    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        known = client.read_deployment_by_name(deployment)
        for run in client.read_flow_runs(
            deployment_filter=DeploymentFilter.model_validate({"id": {"any_": [known.id]}}),
            flow_run_filter=FlowRunFilter.model_validate(
                {"state": {"type": {"any_": ["PENDING", "RUNNING"]}}}
            ),
        ):
            client.set_flow_run_state(run.id, Crashed(message="`cpstream serve` was killed."), force=True)
        if known.global_concurrency_limit:
            client.request(
                "PATCH", "/deployments/{id}", path_params={"id": known.id}, json={"concurrency_limit": None}
            )


@contextmanager
def _server(*, schedules: bool, cron: str | None = None) -> Iterator[str]:
    os.environ.update(_QUIET | dict(os.environ))
    if home := os.environ.get("PREFECT_HOME"):
        with suppress(OSError):  # Prefect makes no parent folders
            os.makedirs(os.path.expanduser(home), exist_ok=True)
    from prefect.settings import PREFECT_API_URL, temporary_settings

    if cron:
        _check_cron(cron)
    if url := PREFECT_API_URL.value():
        with _answering(url):
            yield url
        return
    with embedded_server(schedules=schedules) as wait_for_url:
        import_module("cpstream.flows.feeds")  # takes seconds, which the server needs too
        with temporary_settings({PREFECT_API_URL: (url := wait_for_url())}):
            try:
                yield url
            finally:
                _let_server_record()


def _check_cron(cron: str) -> None:
    from prefect.client.schemas.schedules import CronSchedule

    try:
        CronSchedule(cron=cron)
    except ValueError:
        raise InputError(f"--cron is {cron!r}, but must have five fields, such as '*/10 * * * *'.") from None


@contextmanager
def _answering(url: str) -> Iterator[None]:
    from httpx import HTTPError
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.api_version()
        yield
    except HTTPError as error:
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise OSError(
            f"{without_secrets(url)}: no Prefect server answers there as it should ({scrubbed(cause, url)}). "
            "Start it, unset PREFECT_API_URL, or add --no-prefect."
        ) from None


def _let_server_record() -> None:
    """Logs and the states of tasks travel in the background, and would be lost with the server."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(_RECORDING)
    EventsWorker.drain_all(_RECORDING)
    time.sleep(0.3)
