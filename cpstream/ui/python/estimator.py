"""`detect` as a scikit-learn estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator

from cpstream.core.arrays import Rows
from cpstream.core.settings import Auto
from cpstream.ui.python.api import detect


@dataclass(eq=False, repr=False)
class ChangepointDetector(BaseEstimator):
    """Segments the rows that it is fitted on. The parameters are those of `cpstream.detect`.

    >>> detector = ChangepointDetector(model="mean", n_breaks=1)
    >>> detector.fit_predict([0, 1, 0, 1, 9, 8, 9, 8])
    array([0, 0, 0, 0, 1, 1, 1, 1])
    >>> detector.breaks_
    array([4])

    Attributes:
        breaks_: The first row of each new segment.
        labels_: Each row's segment, counted from 0.
        result_: All that `detect` returns.
    """

    model: Any = "auto"
    _: KW_ONLY
    false_alarm_rate: float = 0.01
    min_change: float | Sequence[float] | Mapping[Any, float] | None = None
    period: Any = "auto"
    n_breaks: int | None = None
    min_size: int | Auto = "auto"
    counters: Sequence[Any] | Auto | None = "auto"
    angles: Sequence[Any] = ()
    method: str = "recv"
    search: str = "auto"
    penalty: float | Literal["auto", "holdout"] = "auto"
    folds: int = 5
    split: str = "blockwise"
    buffer: int | Auto = "auto"
    prewhiten: bool | Auto = "auto"
    coverage: float | Auto = "auto"
    random_state: int = 0

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the breaks. `y` is the response of a regression, not labels to learn from."""
        self.result_ = detect(X, y, weights=sample_weight, **self.get_params(deep=False))
        self.breaks_ = self.result_.breaks
        self.labels_ = np.arange(len(self.result_.segments)).repeat(self.result_.segments["n_rows"])
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Rows:
        """Find the breaks, and return each row's segment."""
        return self.fit(X, y, sample_weight).labels_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.one_d_array = True
        return tags
