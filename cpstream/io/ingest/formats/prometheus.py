"""Prometheus' answer to a query, as JSON."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest.formats import limits
from cpstream.io.ingest.formats.records import Labelled, Record, elements, label_table, texts

KEY = "metric"
_RESULT = r'"result"\s*:\s*\['
_ANSWER = re.compile(rb'\s*\{(?:[^{]*"errorType"|[^\n{]*(?:\n[^{]*)?"data"\s*:\s*\{\s*"result(?:Type)?"\s*:)')
# As promtool prints it.
_BARE = re.compile(rb'\s*\[\s*\{\s*"metric"\s*:\s*\{[^\[]*\}\s*,\s*"values?"\s*:\s*\[')


def is_answer(start: bytes) -> bool:
    return bool(_ANSWER.match(start, 0, 1000) or _BARE.match(start, 0, 10_000))


def read_answer(start: bytes, chunks: Iterator[bytes]) -> Iterator[Labelled]:
    """`chunks` are all the text, `start` included. Several answers may follow each other."""
    if error := re.match(rb'[^\[]*?"error"\s*:\s*"((?:[^"\\]|\\.){0,200})', start[:2000]):
        raise InputError(f"it is Prometheus' report of an error: {error[1].decode(errors='replace')}")
    return read_series(elements(chunks, r"\[" if _BARE.match(start, 0, 10_000) else _RESULT))


def read_series(results: Iterable[Record]) -> Iterator[Labelled]:
    """The members of a matrix or a vector, in batches, with the columns `time` and `value`."""
    metrics: list[Record] = []
    points: list[list[Any]] = []
    n_rows = 0
    for result in results:
        pairs = [result["value"]] if "value" in result else result.get("values")
        if not (
            isinstance(result.get("metric"), dict)
            and isinstance(pairs, list)
            and all(isinstance(pair, list) and len(pair) == 2 for pair in pairs)
        ):
            raise InputError(
                "a result is not a metric with pairs of a time and a value. "
                "For a native histogram, query a number such as its histogram_quantile."
            )
        metrics.append(result["metric"])
        points.append(pairs)
        if (n_rows := n_rows + len(pairs) + 1) > limits.BATCH_CELLS // 10:
            yield _batch(metrics, points)
            metrics, points, n_rows = [], [], 0
    if metrics:
        yield _batch(metrics, points)


def _batch(metrics: list[Record], points: list[list[Any]]) -> Labelled:
    seconds, values = (texts("", (pair[place] for pairs in points for pair in pairs)) for place in (0, 1))
    ticks = ((seconds.cast(pl.Float64, strict=False) * 1e3).round() * 1e3).cast(pl.Int64, strict=False)
    readings = {"time": ticks.cast(pl.Datetime("us", "UTC")), "value": values.cast(pl.Float64, strict=False)}
    labels = label_table(KEY, list(map(_name, metrics)), metrics)
    return Labelled(pl.DataFrame(readings), labels[np.repeat(range(len(points)), list(map(len, points)))])


def _name(metric: Record) -> str:
    """As Prometheus prints it: `up{instance="a", job="b"}`."""
    pairs = [
        f"{name}={json.dumps(value, ensure_ascii=False)}"
        for name, value in sorted(metric.items())
        if name != "__name__"
    ]
    return str(metric.get("__name__", "")) + f"{{{', '.join(pairs)}}}" * bool(pairs) or "{}"
