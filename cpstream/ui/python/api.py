"""The functions that users call."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from cpstream.core.arrays import Rows
from cpstream.core.errors import InputError
from cpstream.core.sample import Sample
from cpstream.core.settings import WINDOW, Auto, Settings
from cpstream.engine.clean.stage import check_columns
from cpstream.engine.models import resolve
from cpstream.engine.seams import detect_series
from cpstream.engine.window import check_settings
from cpstream.ui.python.inputs import gather, per_column
from cpstream.ui.python.result import Result


def detect(
    X: Any,
    y: Any = None,
    *,
    model: Any = "auto",
    false_alarm_rate: float = 0.01,
    min_change: float | Sequence[float] | Mapping[Any, float] | None = None,
    period: Any = "auto",
    n_breaks: int | None = None,
    min_size: int | Auto = "auto",
    counters: Sequence[Any] | Auto | None = "auto",
    angles: Sequence[Any] = (),
    weights: Any = None,
    method: str = "recv",
    search: str = "auto",
    penalty: float | Literal["auto", "holdout"] = "auto",
    folds: int = 5,
    split: str = "blockwise",
    buffer: int | Auto = "auto",
    prewhiten: bool | Auto = "auto",
    coverage: float | Auto = "auto",
    random_state: int = 0,
) -> Result:
    """Find the rows at which a series changes.

    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=600)
    >>> detect(noise + 6 * (np.arange(600) >= 400)).breaks
    array([400])

    Args:
        X: Rows in time order, of shape (n,) or (n, d): numpy, pandas or polars. A pandas index, or a
            frame's one column of timestamps, gives the times. Missing values are skipped.
        y: The response of a regression on X.
        model: A model's name, an object from `cpstream.models`, or a scikit-learn estimator.
            With `y`, "auto" is "linear" or a smooth model, whichever has the lesser loss out of fold.
        false_alarm_rate: The chance of any break in a stationary series of up to 8,000 rows.
        min_change: Ignore smaller changes of level, in the data's units: one number, one per column,
            or a mapping from column names.
        period: A cycle's length in rows, or as a duration such as "1d" or a timedelta; a list of
            them; "auto" to look for cycles; or None to remove none.
        n_breaks: The number of breaks, if it is known.
        min_size: The fewest rows in a segment.
        counters: The columns that are totals which restart, and so are read as rates; "auto" to
            recognise them, or None.
        angles: The columns that are directions in degrees.
        weights: Each row's relative precision, for the models auto, mean, meanvar, trend, ar and
            copy_number. A row of weight 0 is skipped.
        method: "recv", "cf", "cf-cv", "cf-ho", "in", "in-cv" or "in-ho".
        search: "auto", "op", "pelt", "seedbs", "wbs", "binseg" or "moving".
        penalty: The price of a break: "auto", "holdout", or a number in units of the loss.
        folds: The number of folds in a segment.
        split: "blockwise" or "interleaved" folds.
        buffer: The rows on each side of a blockwise fold that its model does not see.
        prewhiten: Whether a regression filters X and y to rid its residuals of autocorrelation.
        coverage: The least share of a segment that a reused fit must cover (Reliever); 1 reuses none.
        random_state: The seed of the models and searches that draw at random.

    Raises:
        InputError: A `ValueError` that names what cannot be used, and why.
    """
    given = {name: value for name, value in locals().items() if name not in ("X", "y", "weights")}
    data = gather(X, y, weights)
    settings = Settings(**given | {"min_change": per_column(min_change, data.columns)})
    check_columns(settings, list(data.sample.names))
    chosen = check_settings(settings, len(data.columns), y is not None)
    if weights is not None and not chosen.accepts_weights:
        raise InputError(
            f"the model {chosen.label!r} takes no weights. Leave them out, or use another model."
        )
    return Result(data, settings, detect_series(data.sample, _ticks(data.sample), settings, WINDOW))


def _ticks(rows: Sample) -> Rows:
    """The times as a run keeps them, so that both lay the same windows."""
    if rows.times is None:
        return np.arange(len(rows))
    if rows.local_times is not None:
        return np.rint(rows.times * 1e6).astype(np.int64)
    return rows.times.astype(np.int64) if (rows.times % 1 == 0).all() else rows.times.view(np.int64)


def loss(
    X: Any,
    y: Any = None,
    *,
    model: Any,
    method: str = "cf",
    folds: int = 5,
    split: str = "blockwise",
    buffer: int | Auto = 0,
) -> float:
    """The loss of all the rows as one segment, on the data as given. The arguments are those of `detect`.

    >>> round(loss([1, 2, 3, 4], model="mean", folds=2), 6)
    17.0
    """
    from cpstream.engine.segment.stage import segment_loss

    settings = Settings(model=model, method=method, folds=folds, split=split, buffer=buffer)
    return segment_loss(gather(X, y).sample, resolve(model, y is not None), settings)
