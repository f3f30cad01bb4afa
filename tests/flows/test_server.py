"""With a real Prefect server, process worker and Dask cluster, all on loopback."""

import json
import signal
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import numpy as np
import polars as pl
import pytest

from tests.feeds import FLAGS, REPOSITORY, Site, assert_same, examples, fleet, sensor
from tests.processes import command, eventually, free_port, is_listening, running

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
DIE_IN_A_SEARCH = """
import os, signal
from cpstream.stream import windows

windows.detect_window = lambda *args, **kwargs: os.kill(os.getpid(), signal.SIGKILL)
"""
CREATE_POOL = """
from prefect import get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.workers.process import ProcessWorker

template = ProcessWorker.get_default_base_job_template()
with get_client(sync_client=True) as client:
    client.create_work_pool(WorkPoolCreate(name="cpstream", type="process", base_job_template=template))
"""


@pytest.fixture(scope="module")
def served(environment):
    """The environment of the server's clients."""
    port = free_port()
    environment = environment | {"PREFECT_API_URL": f"http://127.0.0.1:{port}/api"}
    line = command(
        "prefect", "--no-prompt", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"
    )
    with running(line, env=environment, **QUIET):
        eventually(lambda: is_listening(port))
        yield environment


@pytest.fixture
def api(served):
    with httpx.Client(
        base_url=served["PREFECT_API_URL"],
        trust_env=False,
        timeout=60,
        event_hooks={"response": [httpx.Response.raise_for_status]},
    ) as client:
        yield client


@pytest.fixture
def webhook():
    """A URL, and the bodies that are posted to it."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    bodies = []
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", bodies
        server.shutdown()


def events_of(api, out):
    query = {
        "event": {"prefix": ["cpstream."]},
        "resource": {"labels": {"cpstream.out": str(out)}},
        "order": "ASC",
    }
    return api.post("/events/filter", json={"filter": query}).json()["events"]


def test_a_scheduled_run_takes_in_a_dropped_partition_and_alerts(served, api, webhook, site):
    url, bodies = webhook
    environment = served | {"CPSTREAM_DATA": str(site.root), "ALERT_URL": url}
    site.feed, site.out = site.root / "sensors/incoming", site.root / "sensors/tables"
    rows = sensor(n_rows=3000, breaks=[300, 900, 2800])
    site.put(0, rows[:2500])
    site.run(announce=lambda manifest, notices: False)  # as if it had died before it sent its event

    (automation,) = examples("operating.md", "python")
    subprocess.run([sys.executable, "-c", CREATE_POOL + automation], env=environment, check=True)
    deploy = command(
        "prefect", "--no-prompt", "deploy", "--all", "--prefect-file", "deployments/prefect.yaml"
    )
    subprocess.run(deploy, env=environment, cwd=REPOSITORY, check=True)
    deployments = {each["name"]: each for each in api.post("/deployments/filter").json()}
    for name in ("sensors", "genomes"):
        assert deployments[name]["global_concurrency_limit"]["limit"] == 1
        assert deployments[name]["parameter_openapi_schema"]["properties"]["inputs"]["type"] == "array"

    site.put(1, rows[2500:])
    # The first run would be minutes away.
    (schedule,) = deployments["sensors"]["schedules"]
    sooner = {"schedule": {"interval": 10}, "max_scheduled_runs": 1}
    api.patch(f"/deployments/{schedule['deployment_id']}/schedules/{schedule['id']}", json=sooner)
    api.post(f"/deployments/{schedule['deployment_id']}/schedule", json={"max_runs": 1, "min_runs": 1})
    api.post(f"/deployments/{deployments['genomes']['id']}/pause_deployment")
    worker = command(
        "prefect", "worker", "start", "--pool", "cpstream", "--type", "process", "--install-policy", "never"
    )
    with running(worker, env=environment):
        completed = {
            "flow_runs": {"state": {"type": {"any_": ["COMPLETED"]}}, "tags": {"all_": ["auto-scheduled"]}}
        }
        eventually(lambda: api.post("/flow_runs/filter", json=completed).json())

    assert_same(site.tables(), site.at_once(rows))
    backfill, appeared = events_of(api, site.out)
    assert (backfill["event"], backfill["payload"]["n_breaks"]) == ("cpstream.backfill", 2)
    assert (appeared["event"], appeared["payload"]["break_row"]) == ("cpstream.break.appeared", 2800)
    (alert,) = eventually(lambda: bodies)
    assert (alert["series"], alert["direction"], alert["size"]) == ("pump", "up", pytest.approx(6, abs=0.5))
    artifacts = api.post(
        "/artifacts/filter", json={"artifacts": {"key": {"any_": ["cpstream-tables"]}}}
    ).json()
    assert any(appeared["payload"]["break_at"] in artifact["data"] for artifact in artifacts)


def test_the_genomic_entry_point_closes_its_samples(served, site):
    starts = np.arange(300) * 1000
    log2 = sensor(n_rows=300, breaks=[100])["flow"] / 10 - 5
    bins = pl.DataFrame(
        {"chromosome": "chr1", "start": starts, "end": starts + 900, "gene": "-", "log2": log2}
    )
    bins.write_csv(site.feed / "tumour.cnr", separator="\t")
    subprocess.run(
        [sys.executable, REPOSITORY / "flows/genomic_feed.py", site.feed, site.out], env=served, check=True
    )
    segments = site.tables()["segments"]["series", "starts_at", "ends_at", "status"]
    assert segments.rows() == [
        ("tumour/chr1", 0, 99_900, "final"),
        ("tumour/chr1", 100_000, 299_900, "final"),
    ]


def test_dask_gives_the_local_tables_though_a_worker_is_killed(served, tmp_path):
    from distributed import Client

    site, port = Site(tmp_path), free_port()
    address = f"tcp://127.0.0.1:{port}"
    site.put_all([*sensor("long", 100_000, range(900, 100_000, 7000)).iter_slices(25_000), fleet()])
    (tmp_path / "doom.py").write_text(DIE_IN_A_SEARCH)
    scheduler = command("dask", "scheduler", "--port", port, *LOOPBACK)
    worker = command("dask", "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK)
    with (
        running(scheduler, env=served, **QUIET),
        running(worker, env=served, **QUIET),
        running([*worker, "--preload", tmp_path / "doom.py"], env=served, **QUIET) as doomed,
        Client(address, timeout=120, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        line = command("cpstream", "run", site.feed, "--out", site.out, *FLAGS, "--dask", address)
        subprocess.run(line, env=served, check=True, timeout=300)
        assert doomed.poll() == -signal.SIGKILL
    assert_same(site.tables(), site.at_once(pl.read_parquet(site.feed)))


def test_events_are_confirmed_though_this_clock_is_ahead_of_the_servers(served):
    script = """
import datetime, uuid
from cpstream.flows import monitoring
from tests.processes import eventually

event = monitoring.Event("cpstream.test", {"prefect.resource.id": "ahead"}, {}, uuid.uuid4())
ahead = datetime.datetime.now(datetime.UTC) + datetime.timedelta(hours=2)
monitoring.emit_event(**event._asdict(), occurred=ahead)
eventually(lambda: not monitoring._missing([event]), seconds=60)
"""
    subprocess.run([sys.executable, "-c", script], env=served, cwd=REPOSITORY, check=True)
