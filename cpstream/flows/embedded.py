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
from contextlib import closing, contextmanager
from typing import IO

_SETTINGS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "0.2",
}
_GRACE = 10.0  # seconds for the server to finish its writes


class _Server:
    """The parent keeps the socket. So a server that is started again has the same URL, and clients wait."""

    def __init__(self, listener: socket.socket, log: IO[str], schedules: bool) -> None:
        self._listener, self._log, self._schedules = listener, log, schedules
        self._turn, self._is_wanted = threading.Lock(), True
        self._process = self._started()

    def url(self) -> str:
        self._await()
        threading.Thread(target=self._keep_up, daemon=True).start()
        return f"http://127.0.0.1:{self._listener.getsockname()[1]}/api"

    def close(self) -> None:
        with self._turn, self._process:  # closes its standard input, and waits for it
            self._is_wanted = False

    def _started(self) -> subprocess.Popen[bytes]:
        handle = self._listener.fileno()
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(handle), *["--schedules"] * self._schedules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            pass_fds=[handle],
            env=os.environ | _SETTINGS,
            start_new_session=True,  # so that Ctrl-C leaves it up to record how the run ended
        )

    def _await(self) -> None:
        if not (self._process.stdout and self._process.stdout.readline()):
            self._log.seek(0)
            cause = next((text for text in reversed(self._log.readlines()) if "Error" in text), "it ended")
            raise OSError(
                f"Prefect's embedded server did not start ({cause.strip()}). Set PREFECT_HOME to a folder "
                "that can be written to, or PREFECT_API_URL to a server; or add --no-prefect."
            )

    def _keep_up(self) -> None:
        while True:
            self._process.wait()
            with self._turn:
                if not self._is_wanted:
                    return
                print("cpstream: warning: Prefect's embedded server died. Restarting it.", file=sys.stderr)
                with self._process:
                    self._process = self._started()
                try:
                    self._await()
                except OSError as error:  # Prefect would wait for minutes, and end in a traceback
                    print(f"cpstream: {error}", file=sys.stderr, flush=True)
                    os._exit(1)


@contextmanager
def embedded_server(*, schedules: bool) -> Iterator[Callable[[], str]]:
    """Start the server. The function that is yielded waits until it is up, and gives its API's URL."""
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        tempfile.TemporaryFile("w+", errors="replace") as log,
        closing(_Server(listener, log, schedules)) as server,
    ):
        yield server.url


def _serve(listener: socket.socket, schedules: bool) -> None:
    to_parent, sys.stdout = sys.stdout, sys.stderr
    parent_gone, started = threading.Event(), threading.Event()
    threading.Thread(target=_watch_parent, args=(parent_gone, started), daemon=True).start()

    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    from cpstream.io.storage.folder import exclusive

    app = create_app(ephemeral=not schedules, final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=1))
    serving = threading.Thread(target=server.run, args=([listener],), daemon=True)
    with exclusive(get_current_settings().home / "cpstream-migrations.lock"):
        started.set()
        serving.start()
        while serving.is_alive() and not server.started:
            time.sleep(0.02)
    if server.started:
        print("up", file=to_parent, flush=True)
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
        _serve(socket.socket(fileno=int(sys.argv[1])), "--schedules" in sys.argv)
    except Exception as error:
        print(f"{type(error).__name__}: {error}", file=sys.stderr, flush=True)
    os._exit(0)  # Prefect's own clean-up takes seconds, and has nothing left to save
