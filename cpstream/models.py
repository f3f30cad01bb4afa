"""The models' classes, and `Model` and `Scorer` for writing one. Each loads when it is first asked for."""

from typing import Any

from cpstream.engine import models as _home
from cpstream.engine.models import Model, Scorer

__all__ = ["Model", "Scorer", *_home.CLASSES]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'cpstream.models' has no attribute {name!r}")
    return getattr(_home, name)


def __dir__() -> list[str]:
    return list(__all__)
