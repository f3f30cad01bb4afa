"""Prefect stores and shows a flow's parameters, so a secret is passed by the name of where it lies."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from prefect import Flow
from prefect.blocks.system import Secret
from prefect.context import FlowRunContext

from cpstream.core.errors import InputError
from cpstream.io import credentials

P = ParamSpec("P")
R = TypeVar("R")

_RECEIVERS = ("notify", "heartbeat")  # any part of their URLs may be the secret
_PLACES = ("inputs", "out", "config", "dask")
_PASSWORD = re.compile(r"(password|pwd)\s*=|://[^/\s]*@", re.IGNORECASE)  # as a query's link to a server has


class DiscreetFlow(Flow[P, R]):
    """A run records its parameters less their secrets, and a deployment must have none."""

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return _masked(super().serialize_parameters(parameters))

    def validate_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        super().validate_parameters(_masked(parameters))  # Prefect logs those that fail
        return super().validate_parameters(parameters)

    def with_options(self, **options: Any) -> "DiscreetFlow[P, R]":
        changed: Any = super().with_options(**options)
        changed.__class__ = DiscreetFlow
        return changed

    def to_deployment(self, *args: Any, **options: Any) -> Any:
        _refuse(options.get("parameters") or {})
        return super().to_deployment(*args, **options)

    async def ato_deployment(self, *args: Any, **options: Any) -> Any:
        _refuse(options.get("parameters") or {})
        return await super().ato_deployment(*args, **options)


def discreet_flow(name: str) -> Callable[[Callable[P, R]], DiscreetFlow[P, R]]:
    def made(function: Callable[P, R]) -> DiscreetFlow[P, R]:
        @wraps(function)
        def checked(*args: P.args, **kwargs: P.kwargs) -> R:
            if (context := FlowRunContext.get()) and context.flow_run:  # as from `prefect deploy`, or a form
                _refuse(context.flow_run.parameters)
            return function(*args, **kwargs)

        return DiscreetFlow(checked, name=name, persist_result=False)

    return made


def revealed(inputs: Sequence[str], notify: Sequence[str]) -> tuple[list[str], list[str]]:
    """`env:NAME` is a variable, and `block:NAME` a Secret block. Either may hold several URLs to notify."""
    return list(map(_value, inputs)), " ".join(map(_value, notify)).split()


def _value(given: str) -> str:
    if not re.fullmatch(r"block:[\w-]+", given):
        return credentials.revealed(given)
    try:
        block = Secret.load(given.removeprefix("block:"), _sync=True)  # type: ignore[call-arg]
    except ValueError:
        raise InputError(f"{given}: Prefect has no Secret block of this name.") from None
    return credentials.Revealed.of(given, str(block.get()))  # type: ignore[union-attr]


def _masked(value: Any, name: str = "") -> Any:
    if isinstance(value, Mapping):  # Prefect's own references to blocks hold no secret
        return {key: each if key == "$ref" else _masked(each, key) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_masked(each, name) for each in value)
    if not isinstance(value, str) or value == credentials.WITHHELD:
        return value
    if name in _RECEIVERS:
        is_secret = not re.fullmatch(r"(env:\w+|block:[\w-]+)?", value)
    else:
        is_secret = credentials.holds_secret(value) if name in _PLACES else bool(_PASSWORD.search(value))
    return credentials.WITHHELD if is_secret else value


def _refuse(parameters: Mapping[str, Any]) -> None:
    for name in (name for name, value in parameters.items() if _masked(value, name) != value):
        raise InputError(
            f"the parameter {name!r} holds a secret in plain text, and Prefect stores a deployment's "
            "parameters. Give env:VARIABLE in its place, or block:NAME for a Secret block. If it has been "
            "deployed, change the secret too."
        )
