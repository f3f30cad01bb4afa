"""Prefect's server in a process of its own, on loopback, for as long as its parent lives.

Prefect can start one itself, but that one outlives a killed parent, writes to the terminal, and fails when
two first starts race on its migrations.
"""

import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SETTINGS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "0.2",
}
_GRACE = 10.0  # seconds for the server to finish its writes


@contextmanager
def embedded_server(*, schedules: bool) -> Iterator[Callable[[], str]]:
    """Start the server. The function that is yielded waits until it is up, and gives its API's URL."""
    line = [sys.executable, "-P", "-m", __name__, *["--schedules"] * schedules]
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        # In a session of its own, so that Ctrl-C leaves it up to record how the run ended.
        server = subprocess.Popen(
            line,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=os.environ | _SETTINGS,
            start_new_session=True,
        )

        def url() -> str:
            if server.stdout and (port := server.stdout.readline().strip()):
                return f"http://127.0.0.1:{int(port)}/api"
            log.seek(0)
            cause = next((text for text in reversed(log.read().splitlines()) if "Error" in text), "it ended")
            raise OSError(
                f"Prefect's embedded server did not start ({cause}). Set PREFECT_HOME to a folder that can "
                "be written to, or PREFECT_API_URL to a server; or add --no-prefect."
            )

        with server:  # closes its standard input, and waits for it
            yield url


def _serve(schedules: bool) -> None:
    port_out, sys.stdout = sys.stdout, sys.stderr
    parent_gone, started = threading.Event(), threading.Event()
    threading.Thread(target=_watch_parent, args=(parent_gone, started), daemon=True).start()

    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    from cpstream.io.storage.folder import exclusive

    listener = socket.create_server(("127.0.0.1", 0))
    app = create_app(ephemeral=not schedules, final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=1))
    serving = threading.Thread(target=server.run, args=([listener],), daemon=True)
    with exclusive(get_current_settings().home / "cpstream-migrations.lock"):
        started.set()
        serving.start()
        while serving.is_alive() and not server.started:
            time.sleep(0.02)
    if server.started:
        print(listener.getsockname()[1], file=port_out, flush=True)
        parent_gone.wait()
        server.should_exit = True
        serving.join()


def _watch_parent(parent_gone: threading.Event, started: threading.Event) -> None:
    """Standard input ends when the parent closes it, or dies in any way."""
    os.read(sys.stdin.fileno(), 1)
    parent_gone.set()
    time.sleep(_GRACE * started.is_set())
    os._exit(0)


if __name__ == "__main__":
    try:
        _serve("--schedules" in sys.argv)
    except Exception as error:
        print(f"{type(error).__name__}: {error}", file=sys.stderr, flush=True)
    os._exit(0)  # Prefect's own clean-up takes seconds, and has nothing left to save
