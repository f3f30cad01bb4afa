import json
import shlex
import time
from datetime import UTC, datetime
from urllib.parse import parse_qsl, urlsplit

import polars as pl
import pytest

from cpstream import InputError
from cpstream.io.sources import prometheus
from tests.commands import call
from tests.databases import STALE, running_prometheus
from tests.feeds import assert_same, examples, sensor
from tests.processes import answering

NOW = int(time.time()) // 60 * 60


@pytest.fixture
def server():
    with running_prometheus("--query.max-samples=9000") as server:
        yield server


@pytest.fixture
def ask(watch, monkeypatch):
    """Run as if it were some seconds before NOW."""

    def ask(url, ago=0, **settings):
        monkeypatch.setattr(prometheus.Prometheus, "_now", lambda self: (NOW - ago) * 10**6)
        return watch.read(url, **settings)

    watch.settings = {"window": 4000}
    return ask


def readings(name, n_rows, seconds, **options):
    times = pl.from_epoch(NOW - seconds * pl.int_range(n_rows - 1, -1, -1)).dt.replace_time_zone("UTC")
    return sensor(name, n_rows, **options).drop("pressure").with_columns(time=times)


def test_a_server_gives_the_tables_of_its_samples(server, watch, ask):
    """More points than one reply may hold, or the server may load. A series comes late."""
    pump, fan = readings("pump", 24_000, 1, breaks=[9000]), readings("fan", 900, 1, seed=1)
    server.add(pump[:-120])
    assert ask(server.url, ago=120, promql="flow", step="1s", history="1d").n_rows == 23_880
    assert not ask(server.url, ago=120).n_partitions_read
    server.add(pump[-120:-60])
    assert ask(server.url, ago=60).n_rows_read == 60
    server.add(pl.concat([pump[-60:], fan]))
    assert ask(server.url).n_rows_read == 960
    assert_same(watch.tables(), watch.at_once(pl.concat([pump, fan]), series=["sensor"]))


@pytest.mark.parametrize("promql", ["flow", '{__name__=~"flow|heat"}', "scalar(sum(flow))"])
def test_late_samples_of_any_age_are_found(server, watch, ask, promql):
    pump, slow = readings("pump", 900, 60), readings("slow", 900, 60, seed=1, breaks=[820])
    server.write({"__name__": "heat", "sensor": "pump"}, [NOW - 6000], [float("nan")])
    server.add(pl.concat([pump[:-60], slow[:-180]]))
    ask(server.url, ago=3600, promql=promql, history="1d")
    server.add(pl.concat([pump[-60:], slow[-180:-120]]))
    ask(server.url)
    server.add(pl.concat([readings("batch", 700, 60)[:180], slow[-120:]]))
    assert ask(server.url).n_rows_read >= 295
    assert not ask(server.url).n_partitions_read
    followed, watch.out = watch.tables(), watch.root / "fresh"
    ask(server.url, promql=promql, history="25h")
    assert_same(followed, watch.tables())


@pytest.mark.parametrize("promql", ["flow", "sum_over_time(flow[30m])"])
def test_samples_outlive_the_servers_retention(server, watch, ask, promql):
    """The sums that reach back into what has expired stay as they were."""
    server.add(readings("pump", 900, 60, breaks=[100]).with_columns(pl.col("time").dt.offset_by("-3s")))
    ask(server.url, promql=promql, history="1d")
    before = watch.tables()
    server.delete("flow", 0, NOW - 600 * 60)
    assert not ask(server.url).n_changes
    assert not ask(server.url, rebuild=True).n_changes
    assert_same(watch.tables(), before)
    server.delete("flow", NOW - 200 * 60, NOW - 100 * 60)
    assert ask(server.url).n_rows == 900 - (100 if promql == "flow" else 71)


def test_stale_samples_are_no_rows_and_nan_is_no_value(server, watch, ask):
    minutes = range(NOW - 1803, NOW, 60)
    server.write({"sensor": "silent"}, minutes[:10], range(10))
    server.write({"sensor": "marked"}, minutes[:11], [*range(10), STALE])
    server.write({"sensor": "nan"}, minutes[:10], [*range(8), float("nan"), float("inf")])
    ask(server.url, promql='flow{sensor!="}"}', history="1h")
    tables = watch.tables()
    assert tables["segments"].group_by("series").agg(pl.sum("n_rows"))["n_rows"].to_list() == [10] * 3
    assert tables["segment_stats"].filter(series="nan")["n_values"].sum() == 8


def test_labels_tell_series_apart_also_when_they_come_later(server, watch, ask):
    server.write({"sensor": "a", "time": "day"}, range(NOW - 900, NOW - 600, 60), range(5))
    ask(server.url, ago=600, promql="flow", history="1h")
    server.write({"sensor": "a", "time": "day", "line": "2"}, [NOW - 30], [1])
    server.write({"sensor": "a", "time": "day", "line": "3"}, [NOW - 30], [1])
    ask(server.url)
    assert watch.tables()["segments"]["series", "sensor", "time_label"].rows() == [
        (name, "a", "day") for name in ("a/day", "a/day/line=2", "a/day/line=3")
    ]
    ask(server.url, series=["sensor"], rebuild=True)
    assert any("differ only in line, time_label" in warning for warning in watch.warnings)


def test_the_manuals_command(server, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    server.add(readings("pump", 600, 60, breaks=[400]))
    line = examples("sources.md", "sh")[1].replace("http://localhost:9090", server.url)
    assert call(capsys, *shlex.split(line)[1:], "--no-prefect").status == 0
    assert pl.read_parquet("tables/breaks")["series", "kind"].rows() == [("pump", "level")]


def test_detect_and_its_refusals(server, capsys):
    server.add(readings("pump", 300, 60, breaks=[200]))
    flags = ["--history", "1d", "--json", "--promql"]
    (found,) = json.loads(call(capsys, "detect", server.url, *flags, "2 * flow").out)
    assert (found["series"], found["columns"], found["breaks"][0]) == ("pump", ["value"], 200)
    for line, remedy in [
        ([server.url, *flags, "flow{"], "parse error"),
        ([server.url, *flags, "flwo"], "gives no points"),
        ([server.url, *flags, "flow", "--series", "senor"], "Did you mean 'sensor'"),
        ([f"{server.url}/absent", *flags, "flow"], "404"),
        ([server.url], "--promql EXPR"),
    ]:
        status, _, message = call(capsys, "detect", *line)
        assert (status, remedy in message) == (2, True), message


def matrix(request, **more):
    """As a server with one series would answer."""
    asked = dict(parse_qsl(urlsplit(request.path).query))
    seconds = range(max(int(float(asked["start"])), NOW - 6000), int(float(asked["end"])) + 1, 60)
    if "count_over_time" in asked["query"]:
        return 400, b'{"error": "parse error: no subqueries here"}'
    result = [{"metric": {"sensor": "a"}, "values": [[second, str(second % 7)] for second in seconds]}]
    return 200, json.dumps({"status": "success", "data": {"result": result}, **more}).encode()


@pytest.mark.parametrize("fault", [{"warnings": ["remote_read: no answer"]}, {"isPartial": True}, 503, 429])
def test_partial_data_and_passing_errors_are_asked_for_again(watch, ask, fault):
    faults = [fault]

    def reply(request):
        if not faults or "count_over_time" in request.path:
            return matrix(request, warnings=["PromQL info: metric might not be a counter"])
        return (faults.pop(), b"") if isinstance(fault, int) else matrix(request, **faults.pop())

    with answering(reply) as url:
        assert ask(url, ago=5400, promql="flow", history="1h").n_rows == 11
        faults += [fault] * 4
        failed = ask(url)
        assert (failed.n_rows, len(failed.set_aside)) == (11, 1)
        mended = ask(url)
    assert (mended.n_rows, mended.set_aside) == (101, [])
    assert "might not be a counter" in watch.warnings[0]


def test_a_reply_is_of_bounded_size(watch, ask, monkeypatch):
    monkeypatch.setattr(prometheus, "MOST_BYTES", 800)
    with answering(matrix) as url:
        assert ask(url, promql="flow", history="2h").n_rows == 101
        assert watch.tables()["segments"]["ends_at"].max() == datetime.fromtimestamp(NOW, UTC)
        monkeypatch.setattr(prometheus, "MOST_BYTES", 80)
        assert "too many series" in ask(url).set_aside[0]


def test_credentials_are_sent_and_never_kept(watch, ask, monkeypatch):
    seen = set()

    def reply(request):
        seen.add(
            (request.headers["Authorization"], request.headers["X-Scope-OrgID"], urlsplit(request.path).path)
        )
        return (401, b'{"error": "s3cret is wrong"}') if "key=" in request.path else matrix(request)

    monkeypatch.setenv("CPSTREAM_PROMETHEUS_TENANT", "plant")
    with answering(reply) as url:
        with pytest.raises(InputError, match=r"401: \*\*\* is wrong"):
            ask(f"{url}?key=s3cret", promql="flow")
        seen.clear()
        monkeypatch.setenv("METRICS", url.replace("//", "//me:s3cret@") + "/mimir/")
        ask("env:METRICS", promql="flow", history="1h")
        monkeypatch.setenv("CPSTREAM_PROMETHEUS_TOKEN", "s3cret\n")
        assert not ask(f"{url}/mimir").n_partitions_read
    path = "/mimir/api/v1/query_range"
    assert seen == {("Basic bWU6czNjcmV0", "plant", path), ("Bearer s3cret", "plant", path)}
    assert not watch.stores("s3cret")
