"""The way to S3, as AWS' own tools find it: in AWS_* variables, ~/.aws, or the machine's role."""

import base64
import hashlib
import os
import threading
from functools import cache
from typing import Any

import botocore.session
from botocore import UNSIGNED
from botocore.config import Config

_CONNECTING = threading.Lock()  # a session is not safe for threads, though its clients are


def client() -> Any:
    return _connection()[1]


def storage_options() -> dict[str, str]:
    """The same way, for a library that reads no profiles."""
    session, s3 = _connection()
    options = {"AWS_REGION": s3.meta.region_name, "AWS_ENDPOINT_URL": s3.meta.endpoint_url}
    options["AWS_ALLOW_HTTP"] = str(s3.meta.endpoint_url.startswith("http://")).lower()
    if s3.meta.config.signature_version is UNSIGNED:
        return options | {"AWS_SKIP_SIGNATURE": "true"}
    keys = session.get_credentials().get_frozen_credentials()
    options |= {"AWS_ACCESS_KEY_ID": keys.access_key, "AWS_SECRET_ACCESS_KEY": keys.secret_key}
    return options | ({"AWS_SESSION_TOKEN": keys.token} if keys.token else {})


def _connection() -> tuple[Any, Any]:
    with _CONNECTING:
        return _connected(frozenset(each for each in os.environ.items() if each[0].startswith("AWS_")))


@cache
def _connected(variables: frozenset[tuple[str, str]]) -> tuple[Any, Any]:
    given, session = dict(variables), botocore.session.Session()
    config = Config(
        signature_version=UNSIGNED if given.get("AWS_SKIP_SIGNATURE", "").lower() in ("true", "1") else None,
        retries={"mode": "standard", "total_max_attempts": int(given.get("AWS_MAX_ATTEMPTS", 5))},
        connect_timeout=10,
        max_pool_connections=64,
        # Many servers other than Amazon's refuse the checksums that are sent by default.
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )
    s3 = session.create_client(
        "s3",
        region_name=given.get("AWS_REGION") or session.get_config_variable("region") or "us-east-1",
        endpoint_url=None if "AWS_ENDPOINT_URL" in given else given.get("AWS_ENDPOINT"),
        config=config,
    )
    s3.meta.events.register("before-sign.s3.DeleteObjects", _add_md5)
    return session, s3


def _add_md5(request: Any, **_: Any) -> None:
    """The checksum that older servers insist on."""
    digest = hashlib.md5(request.body, usedforsecurity=False).digest()
    del request.headers["Content-MD5"]
    request.headers["Content-MD5"] = base64.b64encode(digest).decode()
