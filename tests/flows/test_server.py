"""With a real Prefect server, process worker and Dask cluster, all on loopback."""

import re
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import numpy as np
import polars as pl
import pytest

from cpstream.flows.monitoring import label
from cpstream.pipeline.job.run import Request, run
from tests.databases import PASSWORD
from tests.feeds import FLAGS, REPOSITORY, Site, assert_same, examples, fleet, sensor
from tests.inbox import TOKEN
from tests.processes import command, eventually, free_port, is_listening, running

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
DIE_IN_A_SEARCH = """
import os, signal
from cpstream.pipeline.windows import windows

windows.detect_window = lambda *args, **kwargs: os.kill(os.getpid(), signal.SIGKILL)
"""
NOTIFY_BY_BLOCK = """
import sys
from prefect.blocks.system import Secret
from cpstream.flows.feeds import sensor_feed

Secret(value=sys.argv[1]).save("hook")
sensor_feed([sys.argv[2]], sys.argv[3], notify=["block:hook"])
"""
WITH_SECRETS = """
import sys
import pytest
from prefect import flow, get_client
from prefect.flow_engine import run_flow
from cpstream import InputError
from cpstream.flows.feeds import sensor_feed

url, hook, out = sys.argv[1:]
sensor_feed([url], out, time="time", settings={"table": "readings"}, notify=[hook])
assert sensor_feed.with_options(retries=0)([f'"{url}"'], out, return_state=True).is_failed()
assert sensor_feed(url, out, notify=hook, return_state=True).is_failed()
flow(lambda: sensor_feed([url], out))()
with pytest.raises(InputError, match="'inputs' holds a secret .* env:VARIABLE"):
    sensor_feed.to_deployment("plain", parameters={"inputs": [url], "out": out})
with get_client(sync_client=True) as client:  # as a deployment's run is made
    plain = {"inputs": ["feed"], "out": out, "notify": ["json://127.0.0.1/a"]}
    planned = client.create_flow_run(sensor_feed, parameters=plain)
with pytest.raises(InputError, match="'notify' holds a secret"):
    run_flow(sensor_feed, planned, planned.parameters)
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


def events_of(api, out):
    query = {
        "event": {"prefix": ["cpstream."]},
        "resource": {"labels": {"cpstream.out": str(out)}},
        "order": "ASC",
    }
    return api.post("/events/filter", json={"filter": query}).json()["events"]


@pytest.fixture(scope="module")
def deployed(served, tmp_path_factory):
    """The shipped deployments, with no run scheduled. Gives their data folder."""
    data = tmp_path_factory.mktemp("data")
    subprocess.run([sys.executable, "-c", CREATE_POOL], env=served, check=True)
    line = command(
        *re.findall(r"^prefect .* deploy .*", examples("operating.md", "sh")[1], re.MULTILINE)[0].split()
    )
    subprocess.run(line, env=served | {"CPSTREAM_DATA": str(data)}, cwd=REPOSITORY, check=True)
    with httpx.Client(base_url=served["PREFECT_API_URL"], trust_env=False, timeout=60) as api:
        for each in api.post("/deployments/filter").json():
            api.post(f"/deployments/{each['id']}/pause_deployment").raise_for_status()
    return data


def run_on_schedule(api, name, environment):
    """Let a worker carry out one scheduled run. The first would be minutes away."""
    deployment = api.get(f"/deployments/name/cpstream-sensor-feed/{name}").json()
    path, (schedule,) = f"/deployments/{deployment['id']}", deployment["schedules"]
    api.post(f"{path}/resume_deployment")
    api.patch(
        f"{path}/schedules/{schedule['id']}", json={"schedule": {"interval": 10}, "max_scheduled_runs": 1}
    )
    api.post(f"{path}/schedule", json={"max_runs": 1, "min_runs": 1})
    ended = {
        "deployments": {"id": {"any_": [deployment["id"]]}},
        "flow_runs": {
            "state": {"type": {"any_": ["COMPLETED", "FAILED"]}},
            "tags": {"all_": ["auto-scheduled"]},
        },
    }
    worker = ["worker", "start", "--pool", "cpstream", "--type", "process", "--install-policy", "never"]
    with running(command("prefect", *worker, "--limit", 1), env=environment):
        done, *_ = eventually(lambda: api.post("/flow_runs/filter", json=ended).json(), seconds=400)
        api.post(f"{path}/pause_deployment")
    assert done["state_type"] == "COMPLETED", done["state"]["message"]


def test_rows_arrive_in_postgres_and_a_scheduled_run_sends_one_message(
    served, api, deployed, postgres, inbox
):
    rows = pl.concat([sensor("boiler", 1100, [300, 1050]), sensor("fan", 1100, [1060]), sensor("idle", 1100)])
    out, is_new = deployed / "database/tables", pl.row_index() % 1100 >= 1000
    postgres.append("readings", rows.filter(~is_new))
    run(Request([postgres.url], str(out), {"table": "readings", "time": "time", "series": ["sensor"]}))
    postgres.append("readings", rows.filter(is_new))
    run_on_schedule(
        api, "database", served | {"CPSTREAM_DATABASE": postgres.url, "CPSTREAM_NOTIFY": inbox.url}
    )

    (message,) = inbox.messages
    assert sorted(re.findall(r"^- (\w+) at .*: flow: level (\w+)", message, re.MULTILINE)) == [
        ("boiler", "fell"),
        ("fan", "rose"),
    ]
    assert [each["event"] for each in events_of(api, out)].count("cpstream.alert.raised") == 2
    kept = [*out.rglob("*"), *Path(served["PREFECT_HOME"]).rglob("*")]
    stored = b"".join(path.read_bytes() for path in kept if path.is_file())
    assert b"CPSTREAM_DATABASE" in stored
    assert PASSWORD.encode() not in stored
    assert TOKEN.encode() not in stored


def test_a_scheduled_run_takes_in_a_dropped_partition_and_alerts(served, api, deployed, inbox, site):
    environment, bodies = served | {"ALERT_URL": f"http://{inbox.place}"}, inbox.bodies
    site.feed, site.out = deployed / "sensors/incoming", deployed / "sensors/tables"
    rows = sensor(n_rows=3000, breaks=[300, 900, 2800])
    site.put(0, rows[:2500])
    site.run(announce=lambda manifest, notices: False)  # as if it had died before it sent its event

    (automation,) = examples("operating.md", "python")
    subprocess.run([sys.executable, "-c", automation], env=environment, check=True)
    deployments = {each["name"]: each for each in api.post("/deployments/filter").json()}
    for name in ("sensors", "database", "genomes"):
        assert deployments[name]["global_concurrency_limit"] is None  # a kill would leave its slot used
        assert deployments[name]["parameter_openapi_schema"]["properties"]["inputs"]["type"] == "array"

    site.put(1, rows[2500:])
    run_on_schedule(api, "sensors", environment)

    assert_same(site.tables(), site.at_once(rows))
    backfill, appeared, raised, incident = events_of(api, site.out)
    assert (incident["event"], incident["payload"]["incident_id"]) == (
        "cpstream.incident.raised",
        raised["payload"]["incident_id"],
    )
    assert (raised["event"], raised["payload"]["break_id"]) == (
        "cpstream.alert.raised",
        appeared["payload"]["break_id"],
    )
    for each in (raised, appeared):  # an alert's figures are from the rows that made it sure
        levels = re.fullmatch(r"flow: level rose from (\S+) to (\S+)", each["payload"]["summary"]).groups()
        assert list(map(float, levels)) == pytest.approx([50, 56], abs=0.2)
    assert (backfill["event"], backfill["payload"]["n_breaks"]) == ("cpstream.backfill", 2)
    assert (appeared["event"], appeared["payload"]["break_row"]) == ("cpstream.break.appeared", 2800)
    (alert,) = eventually(lambda: bodies)
    assert (alert["series"], alert["direction"], alert["size"]) == ("pump", "up", pytest.approx(6, abs=0.5))
    artifacts = api.post(
        "/artifacts/filter", json={"artifacts": {"key": {"any_": [f"cpstream-{label(str(site.out))}"]}}}
    ).json()
    assert any(appeared["payload"]["break_at"] in artifact["data"] for artifact in artifacts)


def test_a_flow_takes_its_secrets_from_a_block(served, site, inbox):
    rows = sensor(n_rows=600, breaks=[550])
    site.add(rows[:500])
    site.put(1, rows[500:])
    line = [sys.executable, "-c", NOTIFY_BY_BLOCK, inbox.url, site.feed, site.out]
    subprocess.run(line, env=served, check=True)
    assert len(inbox.messages) == 1


def test_a_secret_from_python_works_and_is_not_recorded(served, site, inbox, postgres):
    postgres.append("readings", sensor(n_rows=100))
    line = [sys.executable, "-c", WITH_SECRETS, postgres.url, f"{inbox.url}/{PASSWORD}", site.out]
    done = subprocess.run(line, env=served, capture_output=True, text=True)
    assert (done.returncode, PASSWORD in done.stdout + done.stderr) == (0, False), done.stderr
    assert site.tables()["segments"]["n_rows"].sum() == 100
    records = b"".join(
        path.read_bytes() for path in Path(served["PREFECT_HOME"]).rglob("*") if path.is_file()
    )
    assert b"Take away the quotes" in records
    assert PASSWORD.encode() not in records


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
