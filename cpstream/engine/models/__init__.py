"""Models: each fits on some rows and scores others. A model's module loads when it is asked for."""

from functools import cache
from importlib import import_module
from typing import Any

from cpstream.core.errors import InputError, unknown
from cpstream.engine.models.base import Model, Scorer
from cpstream.engine.models.regression import learned

# Name, module in this package, class.
REGISTRY = {
    "auto": ("columnwise.prefix_models", "Auto"),
    "mean": ("columnwise.prefix_models", "Mean"),
    "meanvar": ("columnwise.prefix_models", "MeanVar"),
    "trend": ("columnwise.prefix_models", "Trend"),
    "ar": ("columnwise.prefix_models", "AR"),
    "copy_number": ("columnwise.copy_number", "CopyNumber"),
    "robust": ("columnwise.robust", "Robust"),
    "poisson": ("columnwise.poisson", "Poisson"),
    "linear": ("regression.linear", "Linear"),
    "lasso": ("regression.lasso", "Lasso"),
    "selected": ("regression.lasso", "Selected"),
    "ridge": ("regression.ridge", "Ridge"),
    "ridgeless": ("regression.ridge", "Ridgeless"),
    "quantile_lasso": ("regression.lasso", "QuantileLasso"),
    "graphical_lasso": ("joint.graphical_lasso", "GraphicalLasso"),
    "var": ("joint.var", "VAR"),
    "kde": ("joint.kde", "KDE"),
    "kernel": ("joint.kernel", "Kernel"),
    "shape": ("shape.model", "Shape"),
    "random_forest": ("classifier.forest", "RandomForest"),
    "gradient_boosting": ("classifier.classifiers", "GradientBoosting"),
    "mlp": ("classifier.classifiers", "MLP"),
}
CLASSES = {name: module for module, name in REGISTRY.values()} | {"Estimator": "estimators"}

__all__ = ["Model", "Scorer", "resolve", *CLASSES]


def resolve(model: Any, has_response: bool) -> Model:
    """The model for a name, a model object, a scikit-learn estimator, or anything that fits and scores."""
    if isinstance(model, str) and (model.startswith("sklearn.") or (has_response and model in learned.NAMES)):
        model = learned.Learned(model)
    elif isinstance(model, str):
        if model not in REGISTRY:
            raise InputError(unknown("model", model, REGISTRY))
        model = _named("linear" if model == "auto" and has_response else model)
    elif not isinstance(model, Model):
        model = import_module("cpstream.engine.models.estimators").adapt(model)
    if model.needs_response and not has_response:
        raise InputError(f"the model {model.label!r} needs a response: pass y, or --target COLUMN.")
    if has_response and not (model.needs_response or model.accepts_response):
        raise InputError(
            f"the model {model.label!r} takes no response: leave out y or --target, "
            "or choose a regression model such as 'linear'."
        )
    return model


@cache
def _named(name: str) -> Any:
    return __getattr__(REGISTRY[name][1])()


def __getattr__(name: str) -> Any:
    if name not in CLASSES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"cpstream.engine.models.{CLASSES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
