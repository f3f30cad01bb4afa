"""What `detect` returns. Its tables are built when they are first asked for."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.findings import NO_COLUMN, Findings
from cpstream.core.settings import Settings
from cpstream.engine.describe.summaries import break_summary, episode_summary
from cpstream.engine.expected import Expected, expected
from cpstream.engine.models import resolve
from cpstream.ui.python.inputs import Data

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Result:
    """The breaks of one series, the segments between them, and what changed."""

    def __init__(self, data: Data, settings: Settings, findings: Findings) -> None:
        self._data, self._settings, self._findings = data, settings, findings

    def __repr__(self) -> str:
        rows = np.array2string(self.breaks, separator=", ", threshold=12)
        return f"Result(n_rows={len(self._data.sample)}, breaks={rows})"

    @cached_property
    def breaks(self) -> Rows:
        """The first row of each new segment, counted from 0, in ascending order."""
        return self._findings.rows.copy()

    @cached_property
    def segments(self) -> pd.DataFrame:
        """One row per segment: its times, its half-open range of rows, and its model."""
        import pandas as pd

        n_rows = len(self._data.sample)
        edges = np.r_[0, self._findings.rows, n_rows] if n_rows else np.zeros(1, np.int64)
        starts, stops = edges[:-1], edges[1:]
        starts_at = self._times_at(starts)
        nullable = starts_at.astype("Int64") if starts_at.dtype.kind in "iu" else starts_at
        return pd.DataFrame(
            {
                "segment_index": np.arange(len(starts)),
                "starts_at": starts_at,
                "ends_at": self._times_at(stops - 1),
                "next_starts_at": nullable.shift(-1),
                "start_row": starts,
                "end_row": stops,
                "n_rows": stops - starts,
                "model": [self._findings.first_model, *self._findings.breaks["model"]][: len(starts)],
                "state": (self._calls(edges) or self._states(edges))[: len(starts)],
            }
        )

    def _calls(self, edges: Rows) -> list[str] | None:
        if self._findings.first_model != "copy_number":
            return None
        from cpstream.engine.genome.calls import calls_between

        return calls_between(edges, self._data.sample.X, [str(name) for name in self._data.columns])

    @cached_property
    def break_table(self) -> pd.DataFrame:
        """One row per break: where it lies, how sure it is, and what changed."""
        import pandas as pd

        breaks, names = self._findings.breaks, [*self._data.columns, self._data.response]
        return pd.DataFrame(
            {
                "break_at": self._times_at(breaks["row"]),
                "break_row": breaks["row"],
                **{field: breaks[field] for field in ("gain", "confidence", "row_low", "row_high")},
                "kind": breaks["kind"].astype(str),
                "top_column": pd.Series([names[column] for column in breaks["column"]]),
                **{field: breaks[field] for field in ("before", "after", "effect")},
                "routine": breaks["routine"],
                **{field: breaks[field] for field in ("from_value", "to_value")},
                "summary": pd.Series(
                    [
                        break_summary(names[column], detail)
                        for column, detail in breaks[["column", "detail"]].tolist()
                    ],
                    dtype=str,
                ),
                "severity": breaks["severity"],
            }
        )

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """One row per spike, dropout or silence: what passed, and left its segment as it was."""
        import pandas as pd

        episodes, is_timed = self._findings.episodes, self._data.sample.local_times is not None
        known = [*self._data.columns, self._data.response]
        names = [None if column == NO_COLUMN else known[column] for column in episodes["column"]]
        summaries = [
            episode_summary(kind, name, stop - start, peak, usual, is_timed)
            for name, (start, stop, kind, _, peak, usual) in zip(names, episodes.tolist(), strict=True)
        ]
        is_silence = episodes["kind"] == "silence"  # it lies between two rows
        return pd.DataFrame(
            {
                "kind": episodes["kind"].astype(str),
                "variable": pd.Series(names, dtype=object),
                "starts_at": self._times_at(episodes["start"] - is_silence),
                "ends_at": self._times_at(episodes["stop"] - ~is_silence),
                "start_row": episodes["start"],
                "end_row": episodes["stop"],
                "summary": pd.Series(summaries, dtype=str),
            }
        )

    def _states(self, edges: Rows) -> list[str]:
        from cpstream.pipeline.windows.moments import measure, states_of

        sample = self._data.sample
        moments = measure(
            [*sample.X.T, *([] if sample.y is None else [sample.y])], None, edges[:-1], edges[1:]
        )
        return states_of(np.zeros(len(moments), np.int64), moments, [None] * len(moments))

    @cached_property
    def expected(self) -> pd.DataFrame:
        """What each reading was expected to be: a column for each of X, or for y alone.

        A column that follows others is expected from them, so a fault stays in view. Any other is expected
        from its cycles and its segment's level. Totals are rates.
        """
        return self._by_column(self._expectation.mean)

    @cached_property
    def spread(self) -> pd.DataFrame:
        """The standard deviation of each reading about its `expected` value."""
        return self._by_column(self._expectation.spread)

    @cached_property
    def _expectation(self) -> Expected:
        return expected(self._data.sample, self._settings, self._findings.rows)

    def _by_column(self, values: Floats) -> pd.DataFrame:
        import pandas as pd

        if self._data.sample.y is None:
            return pd.DataFrame(values, self._data.times, self._data.columns)
        return pd.DataFrame(values[:, -1:], self._data.times, [self._data.response])

    @cached_property
    def coefficients(self) -> pd.DataFrame | None:
        """A regression's intercept and slopes, one row per segment. None for other models."""
        if self._data.sample.y is None:
            return None
        import pandas as pd

        from cpstream.engine.segment.stage import coefficients

        model = resolve(self._settings.model, has_response=True)
        table = coefficients(self._data.sample, model, self._settings, self._findings.rows)
        if table is None:
            return None
        return pd.DataFrame(table, columns=["intercept", *self._data.columns]).rename_axis("segment_index")

    def plot(self) -> Figure:
        """Draw the readings with their fits, cycles, states and episodes, and tell each alarm."""
        from cpstream.ui.pictures.result import draw_result

        sample, tables = self._data.sample, (self.segments, self.break_table, self.episodes)
        names = [self._data.response] * (sample.y is not None) + self._data.columns
        return draw_result(sample, list(map(str, names)), self._axis(), self._settings, tables)

    def _times_at(self, rows: Rows) -> pd.Series:
        import pandas as pd

        return pd.Series(rows if self._data.times is None else self._data.times[rows])

    def _axis(self) -> np.ndarray:
        """Times that a plot can place, on the index's own clock; else row numbers."""
        times: Any = self._data.times
        if times is not None and times.inferred_type == "period":
            times = times.to_timestamp()
        if times is not None and times.dtype.kind == "M" and hasattr(times, "tz_localize"):
            return times.tz_localize(None).to_numpy()
        if times is not None and times.dtype.kind in "iuf":
            return times.to_numpy(np.float64)
        return np.arange(len(self._data.sample))
