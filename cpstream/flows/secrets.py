"""Prefect stores and shows a flow's parameters, so a secret is passed by the name of where it lies."""

from collections.abc import Sequence

from prefect import get_run_logger
from prefect.blocks.system import Secret

from cpstream.core.errors import InputError
from cpstream.io.sources import credentials


def revealed(inputs: Sequence[str], notify: Sequence[str]) -> tuple[list[str], list[str]]:
    """`env:NAME` is a variable, and `block:NAME` a Secret block. Either may hold several URLs to notify."""
    if credentials.concealed(inputs)[1] or any("://" in url for url in notify):
        get_run_logger().warning(
            "A URL with a secret is among the parameters, which Prefect stores as they are. "
            "Give env:VARIABLE in its place, or block:NAME for a Secret block."
        )
    return list(map(_value, inputs)), " ".join(map(_value, notify)).split()


def _value(given: str) -> str:
    if not given.startswith("block:"):
        return credentials.revealed(given)
    try:
        return str(Secret.load(given.removeprefix("block:"), _sync=True).get())  # type: ignore[call-arg, union-attr]
    except ValueError:
        raise InputError(f"{given}: Prefect has no Secret block of this name.") from None
