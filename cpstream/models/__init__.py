"""Models: each fits on some rows and scores others. A model's module loads when it is asked for."""

from importlib import import_module
from typing import Any

from cpstream.errors import InputError, unknown
from cpstream.models.base import Model, Scorer

# Name, module in this package, class.
REGISTRY = {
    "auto": ("prefix_models", "Auto"),
    "mean": ("prefix_models", "Mean"),
    "meanvar": ("prefix_models", "MeanVar"),
    "trend": ("prefix_models", "Trend"),
    "ar": ("prefix_models", "AR"),
    "copy_number": ("prefix_models", "CopyNumber"),
    "robust": ("robust", "Robust"),
    "poisson": ("poisson", "Poisson"),
    "linear": ("linear", "Linear"),
    "lasso": ("lasso", "Lasso"),
    "selected": ("lasso", "Selected"),
    "ridge": ("ridge", "Ridge"),
    "ridgeless": ("ridge", "Ridgeless"),
    "quantile_lasso": ("lasso", "QuantileLasso"),
    "graphical_lasso": ("graphical_lasso", "GraphicalLasso"),
    "var": ("var", "VAR"),
    "kde": ("kde", "KDE"),
    "kernel": ("kernel", "Kernel"),
    "random_forest": ("forest", "RandomForest"),
    "gradient_boosting": ("classifiers", "GradientBoosting"),
    "mlp": ("classifiers", "MLP"),
}
_HOMES = {name: module for module, name in REGISTRY.values()} | {"Estimator": "estimators"}

__all__ = ["Model", "Scorer", "resolve", *_HOMES]


def resolve(model: Any, has_response: bool) -> Model:
    """The model for a name, a model object, a scikit-learn estimator, or anything that fits and scores."""
    if isinstance(model, str):
        if model not in REGISTRY:
            raise InputError(unknown("model", model, REGISTRY))
        model = __getattr__(REGISTRY["linear" if model == "auto" and has_response else model][1])()
    elif not isinstance(model, Model):
        model = import_module("cpstream.models.estimators").adapt(model)
    if model.needs_response and not has_response:
        raise InputError(f"the model {model.label!r} needs a response: pass y, or --target COLUMN.")
    if has_response and not (model.needs_response or model.accepts_response):
        raise InputError(
            f"the model {model.label!r} takes no response: leave out y or --target, "
            "or choose a regression model such as 'linear'."
        )
    return model


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cpstream.models' has no attribute {name!r}")
    return getattr(import_module(f"cpstream.models.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
