"""Cross-fitted changepoint detection for sensor and genomic feeds."""

from importlib import import_module
from typing import Any

from cpstream.core.errors import InputError

# Each name loads on first use, so that a command pays only for the libraries that it needs.
_HOMES = {
    "ChangepointDetector": "cpstream.ui.python.estimator",
    "Result": "cpstream.ui.python.result",
    "detect": "cpstream.ui.python.api",
    "loss": "cpstream.ui.python.api",
    "read": "cpstream.pipeline.job.results",
}

__all__ = ["ChangepointDetector", "InputError", "Result", "detect", "loss", "read"]


def __getattr__(name: str) -> Any:
    if name == "models":
        return import_module("cpstream.models")
    if name not in _HOMES:
        raise AttributeError(f"module 'cpstream' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "models"]
