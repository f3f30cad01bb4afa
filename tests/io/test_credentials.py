import pytest

from cpstream import InputError
from cpstream.io.credentials import concealed, holds_secret, revealed, scrubbed, without_secrets
from cpstream.io.storage.locations import absolute
from tests.commands import call
from tests.feeds import sensor
from tests.processes import free_port


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("postgresql://me:s3cret@db:5432/plant", "postgresql://db:5432/plant"),
        ("postgresql://me:s3cret#:%40@[::1]/plant?sslmode=require", "postgresql://[::1]/plant"),
        ("postgresql:///plant?password=s3cret@a&host=/run/db", "postgresql:///plant?host=/run/db"),
        ("https://s3cret@metrics/prometheus/", "https://metrics/prometheus"),
        ("http://metrics:9090?token=s3cret", "http://metrics:9090"),
    ],
)
def test_a_secret_travels_only_in_the_environment(given, shown, monkeypatch):
    assert without_secrets(given) == shown
    assert "s3cret" not in scrubbed(f"cannot reach {given} today", given)
    inputs, environment = concealed(["feed/*.csv", given])
    assert inputs == ["feed/*.csv", "env:CPSTREAM_INPUT_1"]
    monkeypatch.setenv(*environment.popitem())
    assert revealed(absolute(inputs[1])) == given


PASSWORDS = [
    "s3cret/a",
    "s3cret@a",
    "s3cret?a",
    "12?s3cret",
    "12/s3cret",
    "s3cret?a=b",
    "a s3cret",
    "s3cret\nb",
    "12#s3cret",
    "s3cret%",
]
MALFORMED = [
    *(f"{scheme}://me:{password}@HOST/plant" for password in PASSWORDS for scheme in ("postgresql", "http")),
    *(f"postgresql://HOST/plant{joint}password=s3cret" for joint in (" ", ";", "&", "?host=a ", "?user=a;")),
    '"postgresql://me:s3cret@HOST/plant"',
    "'postgresql://HOST/plant?password=s3cret'",
    " postgresql://me:s3cret@HOST/plant",
    "POSTGRESQL://me:s3cret@HOST/plant",
    "postgresql:/me:s3cret@HOST/plant",
    "postgresql://me:s3cret",
    "postgresql://HOST/plant?s3cret",
    "postgresql://HOST/plant?password=a&s3cret",
    "postgresql://HOST/plant?password=a&s3cret=b",
    "jdbc:postgresql://HOST/plant?user=me&password=s3cret",
    "URL=postgresql://me:s3cret*@HOST/plant",
    "env:postgresql://me:s3cret@HOST/plant",
    "host=127.0.0.1 user=me password=s3cret",
    "Server=127.0.0.1;Uid=me;Pwd=s3cret*",
    '{"user": "me", "password": "s3cret"}',
    "127.0.0.1:5432:plant:me:s3cret",
    "me/s3cret@HOST",
    "mysql://me:s3cret@HOST/plant",
    "slack://A/B/s3cret",
    "s3://KEY:s3cret@bucket/feed",
    "sqlite:///plant.db?key=s3cret",
    "sqlite://me:s3cret@/plant.db",
    "duckdb:///md:plant?motherduck_token=s3cret",
]


@pytest.mark.parametrize("through", ["argument", "variable"])
def test_no_input_shows_its_secret_however_malformed(through, capsys, monkeypatch):
    monkeypatch.setattr("cpstream.io.storage.folder.PAUSES", ())
    for given in MALFORMED + ["s3cret", "/s3cret", "s3cret*"] * (through == "variable"):
        monkeypatch.setenv("PLANT", given := given.replace("HOST", f"127.0.0.1:{free_port()}"))
        flag = "--promql" if given.startswith("http") else "--table"
        status, out, err = call(capsys, "detect", "env:PLANT" if through == "variable" else given, flag, "a")
        assert (status > 0, "s3cret" in out + err) == (True, False), (given, err)


@pytest.mark.parametrize("flag", ["--out", "--config"])
def test_nor_does_a_url_in_another_place(flag, capsys, tmp_path):
    sensor(n_rows=20).write_csv(tmp_path / "a.csv")
    line = ["run", tmp_path / "a.csv", "--no-prefect", "--out", tmp_path / "out"]
    status, _, err = call(capsys, *line, flag, "postgresql://me:s3cret@127.0.0.1/plant")
    assert (status, "s3cret" in err) == (2, False)


@pytest.mark.parametrize(
    "line",
    [
        ["{}"],
        ["--{}"],
        ["status", "out", "{}"],
        ["status", "out", "--url {}"],
        ["export", "out", "--purity={}"],
    ],
)
def test_nor_does_an_argument_that_the_parser_refuses(line, capsys, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 500)  # a secret that is wrapped would not be found
    for given in ["postgresql://me:s3cret@HOST/plant", "https://HOST/hooks/s3cret", *MALFORMED]:
        status, out, err = call(capsys, *(word.format(given) for word in line))
        assert (status, "Usage" in err, "s3cret" in out + err) == (2, True, False), (given, err)


def test_the_parser_still_quotes_what_is_harmless(capsys):
    err = call(capsys, "status", "out", "stray.csv", "postgresql://me:s3cret@HOST/plant").err
    assert ("stray.csv" in err, "not shown" in err) == (True, True)


@pytest.mark.parametrize("password", ["s3cret", *PASSWORDS])
def test_a_url_is_not_quoted_as_a_flags_bad_value(password, capsys):
    status, _, err = call(capsys, "status", "out", f"--max-age=postgresql://me:{password}@HOST/plant")
    assert (status, "--max-age is" in err, "s3cret" in err) == (2, True, False)


@pytest.mark.parametrize(
    "given",
    [
        "feed/site=a/day=1/*.csv",
        "/srv/me@plant/key=1/2025-01-01T10:00:00.csv",
        "s3://bucket/sensor_key=1/part-?.csv",
        "sqlite:///a plant?.db",
        "postgresql://me@db/plant?sslmode=require&connect_timeout=3",
        "tcp://scheduler:8786",
        "block:plant-db",
    ],
)
def test_what_is_harmless_may_be_stored(given):
    assert not holds_secret(given)


def test_a_variable_that_is_not_set_is_named():
    with pytest.raises(InputError, match="variable NO_SUCH_URL is not set"):
        revealed("env:NO_SUCH_URL")
