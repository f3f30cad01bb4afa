import pytest

from cpstream import InputError
from cpstream.io.sources import concealed, without_secrets
from cpstream.io.sources.credentials import revealed, scrubbed
from cpstream.io.storage.locations import absolute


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


@pytest.mark.parametrize("password", ["s3cret/a", "s3cret@a", "s3cret?a", "12?s3cret", "s3cret?a=b"])
def test_a_password_that_could_pass_for_a_host_is_refused_unshown(password):
    with pytest.raises(InputError, match="%40") as refusal:
        without_secrets(f"postgresql://me:{password}@127.0.0.1/plant")
    assert "s3cret" not in str(refusal.value)


def test_a_variable_that_is_not_set_is_named():
    with pytest.raises(InputError, match="variable NO_SUCH_URL is not set"):
        revealed("env:NO_SUCH_URL")
