"""Regressors of scikit-learn by name, to give a response its expectation."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from cpstream.core.errors import InputError
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Model, Scorer, Steps

# Held back from fitting noise, which is most of what the smooth fit leaves them.
NAMES: dict[str, tuple[str, dict[str, Any]]] = {
    "gradient_boosting": ("sklearn.ensemble.HistGradientBoostingRegressor", {"min_samples_leaf": 10}),
    "random_forest": ("sklearn.ensemble.ExtraTreesRegressor", {"n_estimators": 40, "min_samples_leaf": 3}),
    "mlp": (
        "sklearn.neural_network.MLPRegressor",
        {"hidden_layer_sizes": (24,), "solver": "lbfgs", "alpha": 1.0},
    ),
}


@dataclass(frozen=True)
class Learned(Model):
    """`given` is one of NAMES, or a class's full name, such as sklearn.svm.SVR."""

    given: str

    name = "learned"
    needs_response = True
    kinds = ("coefficients",)
    unasked = Steps(stuck=True, cycles=True, thorough=True)

    def __post_init__(self) -> None:
        self.regressor(0)

    @property
    def label(self) -> str:
        return self.given

    def regressor(self, random_state: int) -> Any:
        from sklearn.base import RegressorMixin

        path, parameters = NAMES.get(self.given, (self.given, {}))
        module, _, name = path.rpartition(".")
        try:
            found = getattr(import_module(module), name) if module.count(".") == 1 else None
            regressor = (
                found(**parameters) if isinstance(found, type) and issubclass(found, RegressorMixin) else None
            )
        except (ImportError, AttributeError, TypeError):
            regressor = None
        if regressor is None:
            raise InputError(
                f"the model {self.given!r} is no regressor of scikit-learn that works with its default "
                "settings. Give one such as sklearn.svm.SVR."
            )
        return regressor.set_params(
            **{"random_state": random_state} if "random_state" in regressor.get_params() else {}
        )

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        from cpstream.engine.models.estimators import adapt

        return adapt(self.regressor(random_state)).bind(sample, random_state)
