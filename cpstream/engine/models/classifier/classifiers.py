"""Density ratios from gradient boosting, a neural network, or any scikit-learn classifier."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid
from sklearn.neural_network import MLPClassifier
from sklearn.tree import DecisionTreeRegressor

from cpstream.core.arrays import Floats, Rows
from cpstream.core.errors import InputError
from cpstream.engine.models.checks import check_counts, check_grid, check_positive
from cpstream.engine.models.classifier.density_ratio import FEWEST_BINS, TimeClassifier

MOST_ROWS = 2000  # in one round of boosting
SKETCHES = 8
BATCH = 64  # rows in one step of a network's training


@dataclass(frozen=True)
class GradientBoosting(TimeClassifier):
    """Boosted trees. The grid is the number of rounds, so one fit per fold serves all of it.

    A round grows one tree for all bins of time, as the bins of one segment need the same splits.
    """

    name = "gradient_boosting"
    rounds: Sequence[int] = (5, 15, 45)
    learning_rate: float = 0.1
    max_depth: int = 4

    def __post_init__(self) -> None:
        check_grid(rounds=self.rounds)
        check_positive(learning_rate=self.learning_rate)
        check_counts(max_depth=self.max_depth)

    @property
    def variants(self) -> Sequence[Any]:
        return sorted({max(int(rounds), 1) for rounds in self.rounds})

    def chances(self, X: Floats, bins: Rows, unseen: Floats, rng: np.random.Generator) -> Floats:
        features = np.vstack([X, unseen], dtype=np.float32)
        logits = np.tile(np.log(np.bincount(bins), dtype=np.float32), (len(features), 1))
        stages = []
        for done in range(1, self.variants[-1] + 1):
            rows = rng.permutation(len(X))[: min(2 * len(X) // 3, MOST_ROWS)]
            chances = softmax(logits[rows], axis=1)
            errors = np.eye(logits.shape[1], dtype=np.float32)[bins[rows]] - chances
            tree = DecisionTreeRegressor(
                max_depth=self.max_depth, min_samples_leaf=10, max_features=0.5, random_state=done
            ).fit(features[rows], _sketch(errors, rng), check_input=False)
            leaves = tree.apply(features, check_input=False)
            members = np.eye(tree.tree_.node_count, dtype=np.float32)[leaves[rows]].T
            steps = members @ errors / (members @ (chances * (1 - chances)) + 1)  # Newton's
            logits += (self.learning_rate * steps)[leaves]
            if done in self.variants:
                stages.append(softmax(logits[len(X) :].astype(float), axis=1).T)
        return np.array(stages)


def _sketch(errors: np.ndarray, rng: np.random.Generator) -> Floats:
    """A few sums of the bins' errors, for a tree to be grown on. Runs of bins share a random sign."""
    n_bins = errors.shape[1]
    runs = np.arange(n_bins)[:, None] / (n_bins / 2) ** rng.uniform() + rng.uniform(size=SKETCHES)
    signs = rng.choice([-1, 1], (n_bins + 1, SKETCHES)).astype(errors.dtype)
    return (errors @ np.take_along_axis(signs, runs.astype(np.int64), axis=0)).astype(float)


@dataclass(frozen=True)
class MLP(TimeClassifier):
    """A multi-layer perceptron. The grid is the number of training steps, so one fit serves all of it."""

    name = "mlp"
    steps: Sequence[int] = (50, 150, 450)
    layers: Sequence[int] = (64, 64)
    learning_rate: float = 0.003
    weight_decay: float = 0.1

    def __post_init__(self) -> None:
        check_grid(steps=self.steps, layers=self.layers)
        check_positive(learning_rate=self.learning_rate, weight_decay=self.weight_decay)

    @property
    def variants(self) -> Sequence[Any]:
        return sorted({max(int(steps), 1) for steps in self.steps})

    def chances(self, X: Floats, bins: Rows, unseen: Floats, rng: np.random.Generator) -> Floats:
        network = MLPClassifier(
            tuple(self.layers),
            alpha=self.weight_decay,
            batch_size=BATCH,
            learning_rate_init=self.learning_rate,
            shuffle=False,
            random_state=rng.integers(2**31),
        )
        stages = []
        for steps in np.diff(self.variants, prepend=0):
            rows = np.resize(rng.permutation(len(X)), steps * BATCH)
            network.partial_fit(X[rows], bins[rows], classes=np.arange(bins[-1] + 1))
            stages.append(network.predict_proba(unseen).T)
        return np.array(stages)


@dataclass(frozen=True)
class Classifier(TimeClassifier):
    """Any scikit-learn classifier or pipeline, with a parameter grid as `GridSearchCV` takes it.

    It gets the columns as they are, and must handle more than two classes. One without
    `predict_proba` puts all of its chance on the class that it predicts.
    """

    name = "classifier"
    estimator: Any
    grid: Any = None

    @property
    def label(self) -> str:
        return type(getattr(self.estimator, "_final_estimator", self.estimator)).__name__

    @property
    def variants(self) -> Sequence[Any]:
        try:
            return [clone(self.estimator).set_params(**point) for point in ParameterGrid(self.grid or {})]
        except (TypeError, ValueError) as error:
            raise InputError(f"the grid does not suit the classifier {self.label!r}: {error}") from error

    def n_bins(self, n_rows: int) -> int:
        """Many classifiers fit one model per class, or per pair of them."""
        return min(super().n_bins(n_rows), FEWEST_BINS)

    def features(self, X: Floats) -> Floats:
        return X

    def chances(self, X: Floats, bins: Rows, unseen: Floats, rng: np.random.Generator) -> Floats:
        try:
            return np.array(
                [_chances(_seeded(variant, rng).fit(X, bins), unseen).T for variant in self.variants]
            )
        except ValueError as error:
            raise InputError(
                f"the classifier {self.label!r} could not learn {bins[-1] + 1} classes from {len(X):,} rows: "
                f"{error} Change its settings, or use the model 'random_forest'."
            ) from error


def _seeded(estimator: Any, rng: np.random.Generator) -> Any:
    unset = [key for key, value in estimator.get_params().items() if "random_state" in key and value is None]
    return estimator.set_params(**dict.fromkeys(unset, int(rng.integers(2**31))))


def _chances(fit: Any, X: Floats) -> Floats:
    if hasattr(fit, "predict_proba"):
        return np.nan_to_num(fit.predict_proba(X), nan=1 / len(fit.classes_))
    return np.eye(len(fit.classes_))[fit.predict(X)]
