"""Cross-fitted changepoint detection for sensor and genomic feeds."""

import sys
from importlib import import_module
from typing import Any

from cpstream._moved import MovedModules
from cpstream.core.errors import InputError

sys.meta_path.append(MovedModules())

# Each name loads on first use, so that a command pays only for the libraries that it needs.
_HOMES = {
    "ChangepointDetector": "cpstream.detection.estimator",
    "Result": "cpstream.detection.result",
    "detect": "cpstream.detection.api",
    "loss": "cpstream.detection.api",
    "read": "cpstream.job.results",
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
