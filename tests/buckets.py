"""S3 on loopback, as fixtures. Nothing of the machine's own AWS settings is used."""

import os
import subprocess
import uuid

import httpx
import pytest

from cpstream.io.storage.locations import open_folder
from tests.databases import program
from tests.processes import command, eventually, free_port, is_listening, running

KEY = "only-for-tests"
_MINIO = {"ROOT_USER": KEY, "ROOT_PASSWORD": KEY, "UPDATE": "off", "CALLHOME_ENABLE": "off", "BROWSER": "off"}


@pytest.fixture(scope="module", params=["minio", "moto"])
def s3_server(request, tmp_path_factory):
    port, home = free_port(), tmp_path_factory.mktemp("s3")
    url, line = f"http://127.0.0.1:{port}", command("moto_server", "-H", "127.0.0.1", "-p", port)
    if request.param == "minio":
        line = [
            program("minio"),
            "server",
            home / "data",
            "--certs-dir",
            home,
            "--address",
            f"127.0.0.1:{port}",
        ]
    environment = os.environ | {f"MINIO_{name}": value for name, value in _MINIO.items()}
    with running(line, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        eventually(lambda: is_listening(port))
        if request.param == "minio":
            eventually(lambda: httpx.get(f"{url}/minio/health/cluster", trust_env=False).is_success)
        yield url


@pytest.fixture
def aws_home(tmp_path_factory, monkeypatch):
    """An empty ~/.aws, and keys."""
    (home := tmp_path_factory.getbasetemp() / "home/.aws").mkdir(parents=True, exist_ok=True)
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    files = {"CONFIG_FILE": home / "config", "SHARED_CREDENTIALS_FILE": home / "credentials"}
    for name, value in (files | {"ACCESS_KEY_ID": KEY, "SECRET_ACCESS_KEY": KEY}).items():
        monkeypatch.setenv(f"AWS_{name}", str(value))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    return home


@pytest.fixture
def bucket(s3_server, aws_home, monkeypatch):
    from cpstream.io.storage import aws

    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_server)
    aws.client().create_bucket(Bucket=(name := f"feed-{uuid.uuid4().hex}"))
    return open_folder(f"s3://{name}")
