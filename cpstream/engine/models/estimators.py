"""Use a scikit-learn estimator, or any object that fits and scores, as a model."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.model_selection import ParameterGrid

from cpstream.core.arrays import Floats, Rows
from cpstream.core.errors import InputError
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Model, Scorer


@dataclass(frozen=True)
class Estimator:
    """An estimator with a grid of its parameters, as `GridSearchCV` takes them.

    For a regressor, `loss(y, predicted)` gives each row's loss, in place of the squared error.
    """

    estimator: Any
    grid: Any = None
    loss: Callable[[Floats, Floats], Floats] | None = None


def adapt(given: Any) -> Model:
    if hasattr(given, "param_grid") and hasattr(given, "estimator"):  # the segments' own folds do its search
        given = Estimator(given.estimator, given.param_grid)
    wrapped = given if isinstance(given, Estimator) else Estimator(given)
    estimator = wrapped.estimator
    if isinstance(estimator, type):
        raise InputError(f"model is the class {estimator.__name__}. Pass an object: {estimator.__name__}().")
    if hasattr(estimator, "__sklearn_tags__") and is_classifier(estimator):
        from cpstream.engine.models.classifier.classifiers import Classifier

        return Classifier(estimator, wrapped.grid)
    if hasattr(estimator, "fit"):
        if callable(getattr(estimator, "loss", None)):
            return _OwnModel(wrapped)
        if hasattr(estimator, "score_samples"):
            return _Density(wrapped)
        if hasattr(estimator, "predict"):
            return _Regressor(wrapped)
    raise InputError(
        f"model is {estimator!r}, but must be a model's name, a model object, or an object "
        "with the method fit and one of loss, score_samples and predict."
    )


@dataclass(frozen=True)
class _OwnModel(Model):
    """Has `fit(X)` and `loss(X)`, or `fit(X, y)` and `loss(X, y)`."""

    name = "estimator"
    accepts_response = True
    wrapped: Estimator

    @property
    def label(self) -> str:
        return type(_last_step(self.wrapped.estimator)).__name__

    def losses(self, fitted: Any, *rows: Floats) -> Any:
        return fitted.loss(*rows)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        return _EstimatorScorer(self, sample, random_state)


class _Density(_OwnModel):
    accepts_response = False

    def losses(self, fitted: Any, *rows: Floats) -> Any:
        return -np.maximum(fitted.score_samples(*rows), np.log(np.finfo(float).tiny))


class _Regressor(_OwnModel):
    needs_response = True

    def losses(self, fitted: Any, *rows: Floats) -> Any:
        X, y = rows
        predicted = np.ravel(fitted.predict(X))
        return (y - predicted) ** 2 if self.wrapped.loss is None else self.wrapped.loss(y, predicted)


class _EstimatorScorer(Scorer):
    costly = slow = True
    min_size = 30

    def __init__(self, model: _OwnModel, sample: Sample, random_state: int) -> None:
        self.model, self.extrapolates = model, sample.y is not None
        self.error_power = 2 if isinstance(model, _Regressor) and model.wrapped.loss is None else None
        self.arrays = (sample.X,) if sample.y is None else (sample.X, sample.y)
        try:
            self.grid = list(ParameterGrid(model.wrapped.grid or {}))
            self.variants = [_variant(model.wrapped.estimator, point, random_state) for point in self.grid]
        except (TypeError, ValueError) as error:
            raise InputError(f"the grid does not suit the model {model.label!r}: {error}") from error

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        losses = np.empty((len(test), len(self.grid), 1))
        with self._explaining(train):
            by_fit = [
                self.model.losses(fitted, *(array[test] for array in self.arrays))
                for fitted in self._fits(train)
            ]
        for place, scores in enumerate(map(np.asarray, by_fit)):
            if scores.shape[:1] != test.shape:
                raise InputError(
                    f"the model {self.model.label!r} must give a loss for each row, "
                    f"but for {len(test)} rows it gave the shape {scores.shape}."
                )
            losses[:, place, 0] = scores.reshape(len(test), -1).sum(axis=1)
        return losses

    def coefficients(self, train: Rows) -> Floats | None:
        """Read off the predictions, so that a pipeline's scaling counts and a curved fit is found out."""
        if not isinstance(self.model, _Regressor) or not self._may_be_linear:
            return None
        X = self.arrays[0][train]
        centre, steps = X.mean(axis=0), np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
        table = []
        with self._explaining(train):
            fits = self._fits(train)
        for fitted in fits:
            level, *moved = np.ravel(fitted.predict(np.vstack([centre, centre + np.diag(steps)])))
            slopes, predicted = (np.array(moved) - level) / steps, np.ravel(fitted.predict(X))
            if abs(level + (X - centre) @ slopes - predicted).max() > 1e-6 * self.arrays[-1].std():
                return None
            table.append(np.r_[level - centre @ slopes, slopes])
        return np.array(table)

    @property
    def _may_be_linear(self) -> bool:
        homes = (home.__module__ for home in type(_last_step(self.model.wrapped.estimator)).__mro__)
        return any(home.startswith(("sklearn.linear_model", "sklearn.cross_decomposition")) for home in homes)

    def _fits(self, train: Rows) -> list[Any]:
        fits = [clone(variant, safe=False) for variant in self.variants]
        for fitted in fits:
            fitted.fit(*(array[train] for array in self.arrays))
        return fits

    @contextmanager
    def _explaining(self, train: Rows) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise InputError(
                f"the model {self.model.label!r} failed on {len(train)} rows: {error} "
                "If those are too few, raise min_size."
            ) from error


def _variant(estimator: Any, parameters: dict[str, Any], random_state: int) -> Any:
    """A copy at one point of the grid, seeded where the user has not done so."""
    variant = clone(estimator, safe=False)
    if hasattr(variant, "set_params"):
        known = variant.set_params(**parameters).get_params()
        unseeded = [name for name in known if name.endswith("random_state") and known[name] is None]
        return variant.set_params(**dict.fromkeys(unseeded, random_state))
    for name, value in parameters.items():
        if not hasattr(variant, name):
            raise ValueError(f"it has no attribute {name!r}.")
        setattr(variant, name, value)
    return variant


def _last_step(estimator: Any) -> Any:
    return _last_step(estimator.steps[-1][1]) if hasattr(estimator, "named_steps") else estimator
