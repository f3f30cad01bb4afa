"""A window's findings as text, kept under a digest of all that they depend on."""

import json
from typing import Any
from zlib import crc32

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.findings import EPISODE, Findings, blank_breaks
from cpstream.core.runtime.jit import kernel
from cpstream.core.sample import Sample


def to_memo(findings: Findings) -> str:
    """Fields go by name, so that a memo outlives a new field."""
    memo: dict[str, Any] = {"model": findings.first_model}
    for name, records in (("breaks", findings.breaks), ("episodes", findings.episodes)):
        if len(records):
            memo[name] = {field: records[field].tolist() for field in records.dtype.names or ()}
    return json.dumps(memo, separators=(",", ":"))


def from_memo(memo: dict[str, Any]) -> Findings:
    breaks, episodes = memo.get("breaks", {}), memo.get("episodes", {})
    found = blank_breaks(breaks.get("row", [])), np.zeros(len(episodes.get("start", [])), EPISODE)
    for records, stored in zip(found, (breaks, episodes), strict=True):
        for field, values in stored.items():
            records[field] = np.fromiter(values, records.dtype[field])
    return Findings(found[0], memo["model"], found[1])


def row_hashes(sample: Sample, ticks: Rows) -> np.ndarray:
    """One number for each row's time and values. A column in which it has no value makes no difference.

    Every row is in the past of several windows, so to hash each window would cost as much as its search.
    """
    hashes = ticks.view(np.uint64).copy()
    weights = None if sample.weights is None else np.where(sample.weights == 1, np.nan, sample.weights)
    for name, x in (*zip(sample.names, sample.X.T, strict=True), ("\0y", sample.y), ("\0weights", weights)):
        if x is not None:
            _mix_in(hashes, np.ascontiguousarray(x), crc32(name.encode(errors="replace")))
    return hashes


def digest(hashes: np.ndarray, context: str) -> str:
    """Of some rows in their order, and of what else their findings depend on."""
    total = hashes @ np.arange(1, 2 * len(hashes), 2, dtype=np.uint64)
    return f"{total:016x}{crc32(context.encode(errors='replace')):08x}"


@kernel
def _mix_in(hashes: np.ndarray, x: Floats, key: int) -> None:
    """By the mixing step of SplitMix64."""
    bits = x.view(np.uint64)
    for row in range(len(x)):
        mixed = (hashes[row] * np.uint64(0x9E3779B97F4A7C15) + np.uint64(key)) ^ bits[row]
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        if np.isfinite(x[row]):
            hashes[row] = mixed ^ (mixed >> np.uint64(31))
