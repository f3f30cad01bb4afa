"""Range queries to Prometheus, or to a server that answers as it does."""

import json
import os
import re
import time
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from cpstream.core.errors import InputError, unknown
from cpstream.core.options import ReadOptions
from cpstream.io.clock import Clock
from cpstream.io.credentials import scrubbed
from cpstream.io.ingest import SERIES, TIME, Layout
from cpstream.io.ingest.messages import Warn, listed, quiet
from cpstream.io.sources.base import extra
from cpstream.io.sources.paged import EMPTY, Digest, Paged, PassingError
from cpstream.io.sources.spans import Range, Time

HISTORY = timedelta(days=30)
MOST_POINTS = 10_000  # per series and reply; Prometheus refuses more than 11,000
MOST_BYTES = 16 * 2**20  # of a reply, which takes some twenty times as much once it is parsed
_FIRST_POINTS = 250  # until a reply has shown how many series there are
_FEWEST_POINTS = 60  # per series and span, since each span takes a request
_DURATION = re.compile(r"(?<![\w.])((?:\d+(?:ms|[smhdwy]))+)\b")
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400, "y": 365 * 86400}
_STALENESS = 300  # seconds that the server looks back for a sample
_SELECTOR = re.compile(r"""\s*([a-zA-Z_:][\w:]*)?\s*(\{("(\\.|[^"\\])*"|'(\\.|[^'\\])*'|[^{}"'])*\})?\s*""")
_TOO_LARGE = re.compile(r"too many samples|resolution|exceed|limit|cannot select more", re.IGNORECASE)
_HEADERS = {"TOKEN": ("Authorization", "Bearer {}"), "TENANT": ("X-Scope-OrgID", "{}")}
_METRIC = "metric"  # the key for the label __name__

Matrix = list[dict[str, Any]]


class _TooLargeError(InputError):
    """Fewer points at a time may do."""


class Prometheus(Paged):
    """Times are microseconds since 1970. Points lie on multiples of the step, whenever they are asked for."""

    @classmethod
    def claims(cls, given: str, reading: ReadOptions) -> bool:
        return given.startswith(("http://", "https://"))

    def settle(self, warn: Warn) -> Layout:
        """From the newest series and the oldest. The one metric, where there is one, names the values."""
        newest, found = self._now(), []
        for since in (newest - (_FIRST_POINTS - 1) * self._step, self._earliest(newest)):
            found += next(filter(None, self._replies(since, None, quiet)), [])
        if not found:
            raise InputError(
                f"{self.name}: {self.reading.promql} gives no points in the last "
                f"{self.options.history or HISTORY}. Check its names, or give a longer --history."
            )
        metrics = {each["metric"].get("__name__", "value") for each in found}
        value = metrics.pop().lstrip("_") if len(metrics) == 1 and "time" not in metrics else "value"
        labels = sorted({label for each in found for label in _labels(each, value)})
        for given, known in ((self.reading.series, labels), (self.reading.values, [value])):
            if strangers := [name for name in given if name not in known]:
                raise InputError(f"{self.name}: {unknown('column', strangers[0], known)}")
        return Layout(
            self.reading, ("time",), "utc", keys=self.reading.series or tuple(labels), values=(value,)
        )

    def earliest(self, layout: Layout) -> Time:
        return self._earliest(self._now())

    def width(self, layout: Layout) -> int:
        if layout.time_type != pl.Datetime("us", "UTC"):
            raise InputError(
                f"{self.name}: its points cannot join this feed's other times. Give another --out."
            )
        return len(layout.keys) + 2

    @property
    def reach(self) -> int | None:
        if _SELECTOR.fullmatch(promql := self.reading.promql or ""):
            return None
        parts = re.findall(r"(\d+)(ms|.)", "".join(_DURATION.findall(promql)))
        return int(1e6 * (_STALENESS + sum(int(count) * _SECONDS[unit] for count, unit in parts)))

    def cuts(self, layout: Layout, within: Range, n_rows: int) -> list[Time]:
        """As if there had always been as many series as at the range's end."""
        first, stop = self._points(within)
        last = (stop - 1) * self._step
        n_series = sum(map(len, self._replies(last, last + 1, quiet)))
        count = min(max(n_rows // max(n_series, 1), _FEWEST_POINTS), MOST_POINTS)
        return [point * self._step for point in range(first + count, stop, count)]

    def digests(self, layout: Layout, ranges: Sequence[Range]) -> list[Digest]:
        with self._client() as client:
            return [self._digest(client, each) for each in ranges]

    def _digest(self, client: Any, within: Range) -> Digest:
        """The count and the sum of each series' points, by the server where it can."""
        first, stop = self._points(within)
        if first >= stop:
            return EMPTY
        # Functions drop the metric's name. The range ends between points, as versions differ on its start.
        points = f'label_replace(({self._expression}\n), "cpstream_name", "$1", "__name__", "(.*)")'
        span = f"[{(stop - first) * self._step // 1000}ms:{self._step // 1000}ms]"
        totals = (
            f"count_over_time({points}{span}) or label_replace(sum_over_time(({points} > -Inf < Inf){span}), "
            '"cpstream_sum", "1", "", "")'
        )
        try:
            end = stop * self._step - 1000
            found = self._matrix(self._ask(client, totals, end, end), quiet)
            count = sum(
                int(float(each["values"][0][1])) for each in found if "cpstream_sum" not in each["metric"]
            )
            return (count, f"{_checksum(found):x}") if found else EMPTY
        except InputError:  # the span is too long for it, or the expression is a scalar
            count = total = 0
            for found in self._replies(first * self._step, stop * self._step, quiet):
                count, total = count + sum(len(each["values"]) for each in found), total + _checksum(found)
            return (count, f"{total:x}") if count else EMPTY

    def rows(self, layout: Layout, within: Range, warn: Warn) -> Iterator[pl.DataFrame]:
        for matrix in filter(None, self._replies(int(within[0] or 0), within[1], warn)):
            rows = pl.concat(self._typed(matrix, layout, warn))
            if self.reading.series and rows.select(SERIES, TIME).is_duplicated().any():
                others = {label for each in matrix for label in _labels(each, layout.values[0])}
                warn(
                    f"{self.name}: series that differ only in {listed(sorted(others - {*layout.keys}))} are "
                    "taken as one. Add the label to --series, or aggregate in --promql."
                )
            yield rows

    def _typed(self, matrix: Matrix, layout: Layout, warn: Warn) -> Iterator[pl.DataFrame]:
        """A label that the first run did not see has no column, so it ends the name of its series."""
        value, by_ending = layout.values[0], defaultdict(list)
        for each in matrix:
            labels = _labels(each, value)
            later = () if self.reading.series else sorted(labels.keys() - set(layout.keys))
            by_ending["".join(f"/{name}={labels[name]}" for name in later)].append((labels, each["values"]))
        for ending, series in by_ending.items():
            points = [point for _, own in series for point in own]
            owners = np.repeat(np.arange(len(series)), [len(own) for _, own in series])
            milliseconds = np.rint(np.array([point[0] for point in points], float) * 1000).astype(np.int64)
            cells = {
                "time": pl.Series(milliseconds * 1000).cast(pl.Datetime("us", "UTC")),
                **{
                    key: pl.Series([own.get(key) for own, _ in series], dtype=pl.String)[owners]
                    for key in layout.keys
                },
                value: np.array([point[1] for point in points], float),
            }
            for rows in self.typed(pl.DataFrame(cells), layout, warn):
                yield rows.with_columns(pl.col(SERIES) + pl.lit(ending))

    @cached_property
    def _step(self) -> int:
        return round(float(self.reading.step.removesuffix("s")) * 1000) * 1000

    @cached_property
    def _expression(self) -> str:
        """A bare selector would repeat a series' last sample for five minutes after it has gone stale."""
        if not (promql := self.reading.promql):
            # It may be a webhook that was meant for --notify, whose path is a secret.
            raise InputError(
                "an http(s) INPUT is a Prometheus server. Say what to ask it for, with --promql EXPR."
            )
        return f"last_over_time({promql}[{self._step // 1000}ms])" if _SELECTOR.fullmatch(promql) else promql

    def _now(self) -> int:
        return time.time_ns() // 1000 // self._step * self._step

    def _earliest(self, newest: int) -> int:
        span = Clock(pl.Datetime("us")).length(self.options.history or HISTORY, "--history")
        return max(newest - int(span), 0)

    def _points(self, within: Range) -> tuple[int, int]:
        """The numbers of the first in a range, and of the first after it."""
        since, until = within
        stop = self._now() + 1 if until is None else min(int(until), self._now() + 1)
        return -(-int(since or 0) // self._step), -(-stop // self._step)

    @contextmanager
    def _client(self) -> Iterator[Any]:
        httpx = extra("httpx", "prometheus", self.name)
        try:
            with httpx.Client(timeout=httpx.Timeout(150, connect=10)) as client:
                yield client
        except httpx.InvalidURL:
            raise InputError(f"{self.name}: this is no valid URL.") from None
        except httpx.HTTPError as error:
            cause = scrubbed(str(error), self.given) or type(error).__name__
            raise PassingError(f"{self.name}: the server does not answer: {cause}") from None

    def _replies(self, since: int, until: Time | None, warn: Warn) -> Iterator[Matrix]:
        """Each of as many points as the server gives, and as fit in memory."""
        (point, stop), step = self._points((since, until)), self._step
        count, most = _FIRST_POINTS, MOST_POINTS
        with self._client() as client:
            while point < stop:
                count = min(count, most, stop - point)
                try:
                    content = self._ask(client, self._expression, point * step, (point + count - 1) * step)
                except _TooLargeError:
                    if not (most := count // 2):
                        raise
                    continue
                yield self._matrix(content, warn)
                point, count = point + count, max(min(8 * count, count * MOST_BYTES // (2 * len(content))), 1)

    def _ask(self, client: Any, expression: str, start: int, end: int) -> bytes:
        url = extra("httpx", "prometheus", self.name).URL(self.given)
        query = {"query": expression, "start": start / 1e6, "end": end / 1e6, "step": self._step / 1e6}
        path = (
            url.path.rstrip("/").removesuffix("/query_range").removesuffix("/api/v1") + "/api/v1/query_range"
        )
        headers = {
            header: form.format(value)
            for name, (header, form) in _HEADERS.items()
            if (value := "".join(os.environ.get(f"CPSTREAM_PROMETHEUS_{name}", "").split()))
        }
        account = (url.username, url.password) if url.userinfo else None
        target, content = url.copy_with(userinfo=b"", path=path).copy_merge_params(query), bytearray()
        with client.stream("GET", target, headers=headers, auth=account) as reply:
            for piece in reply.iter_bytes():
                content += piece
                if len(content) > MOST_BYTES:
                    raise _TooLargeError(f"{self.name}: --promql gives too many series. Aggregate them.")
        if reply.status_code == 200 and content:
            return bytes(content)
        try:
            cause = scrubbed(str(json.loads(content)["error"]), self.given)
        except (ValueError, KeyError, TypeError):
            cause = reply.reason_phrase
        message = f"{self.name}: the server answers {reply.status_code}: {cause}"
        if reply.status_code in (400, 413, 422) and _TOO_LARGE.search(cause) and "parse error" not in cause:
            raise _TooLargeError(message)
        if reply.status_code in (408, 429) or reply.status_code >= 500:
            raise PassingError(message)
        remedy = ". Put user:password@ in the URL, or set CPSTREAM_PROMETHEUS_TOKEN."
        raise InputError(message + remedy * (reply.status_code in (401, 403)))

    def _matrix(self, content: bytes, warn: Warn) -> Matrix:
        try:
            reply = json.loads(content)
            matrix = reply["data"]["result"]
            has_histograms = any("values" not in each for each in matrix)
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.name}: this does not answer as Prometheus does. Check the URL."
            ) from None
        if has_histograms:
            raise InputError(f"{self.name}: --promql gives histograms. Use histogram_quantile or the like.")
        # Remarks on the query begin so. Any other warning is of a store that did not answer.
        notes = [scrubbed(str(note), self.given) for note in reply.get("warnings") or ()]
        if (lacks := [note for note in notes if not note.startswith("PromQL ")]) or reply.get("isPartial"):
            raise PassingError(
                f"{self.name}: the server has only part of the data. {' '.join(lacks)}".strip()
            )
        for note in notes:
            warn(f"{self.name}: {note}")
        return [each for each in matrix if each["values"]]


def _checksum(matrix: Matrix) -> int:
    """Of the labels and the values, in any order of the series."""
    contents = ([sorted(each["metric"].items()), [value for _, value in each["values"]]] for each in matrix)
    return sum(zlib.crc32(json.dumps(each).encode()) for each in contents)


def _labels(series: dict[str, Any], value: str) -> dict[str, str]:
    """Under names that the time and the values leave free."""
    labels = dict(series["metric"])
    metric = labels.pop("__name__", value)
    taken = ("time", value, _METRIC)
    found = {f"{name}_label" if name in taken else name.strip("_"): text for name, text in labels.items()}
    return found | ({} if metric.lstrip("_") == value else {_METRIC: metric})
