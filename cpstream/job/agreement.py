"""Settle a run's settings with those that its output has stored."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from cpstream.core.errors import InputError
from cpstream.detection import seams
from cpstream.detection.window import check_settings
from cpstream.ingest import Layout, settle
from cpstream.job.configuration import READING, Configuration
from cpstream.job.feed import Feed, Warn
from cpstream.job.listing import Listed
from cpstream.store.folder import Folder
from cpstream.store.state import Manifest


def agree(
    folder: Folder,
    manifest: Manifest | None,
    asked: Configuration,
    listing: Sequence[Listed],
    warn: Warn,
    *,
    rebuild: bool,
    final: bool,
) -> Feed:
    """The feed as this run treats it. What the run leaves unsaid stays as it was stored."""
    configuration, layout, cores = asked, None, {}
    if manifest:
        stored = Configuration(manifest.settings)
        contradicted = asked.contradictions(stored, manifest.layout)
        if contradicted and not rebuild:
            raise InputError(_contradiction(folder, contradicted, asked))
        changes = {name: value for name, value in asked.given.items() if name in (*contradicted, "retain")}
        configuration, cores = Configuration(manifest.settings | changes), manifest.cores
        layout = None if contradicted.keys() & READING else manifest.layout
    if layout is None:
        if not listing:
            raise InputError("these settings need the partitions to be read again, and none is there.")
        layout = settle(
            [listed.partition for listed in listing], configuration.reading, warn, whole_feed=final
        )
    windows = [settings.windows.window for settings in configuration.all_settings(layout.default_model)]
    feed = Feed(folder, layout, configuration, {str(rows): seams.core(rows) for rows in windows} | cores)
    _check(feed)
    return feed


def stored_feed(folder: Folder, manifest: Manifest) -> Feed:
    return Feed(folder, manifest.layout, Configuration(manifest.settings), manifest.cores)


def _check(feed: Feed) -> None:
    """Refuse, before any work, the settings that no series could be segmented with."""
    layout = feed.layout
    if (retain := feed.configuration.feed.retain) is not None:
        feed.clock.length(retain, "--retain")
    for settings in feed.configuration.all_settings(layout.default_model):
        if settings.windows.max_gap is not None:
            feed.clock.length(settings.windows.max_gap, "--max-gap")
        detection = settings.detection
        if isinstance(detection.min_change, tuple):
            _check_sizes(detection.min_change, layout)
            detection = replace(detection, min_change=max(detection.min_change))
        check_settings(
            detection, 1 if layout.options.each else len(layout.values), bool(layout.options.target)
        )


def _check_sizes(sizes: tuple[float, ...], layout: Layout) -> None:
    if len(sizes) != len(layout.values):
        raise InputError(
            f"--min-change has {len(sizes)} sizes. Give one, or one for each of {', '.join(layout.values)}."
        )


def _contradiction(folder: Folder, stored: dict[str, Any], asked: Configuration) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ",".join(map(str, value)) or "not set"
        return "not set" if value is None else str(value)

    differences = (
        f"{name.replace('_', '-')} was {shown(value)} and is now {shown(asked.given[name])}"
        for name, value in stored.items()
    )
    return (
        f"{folder.location} was made with other settings: {'; '.join(differences)}. Nothing was changed. "
        "Add --rebuild to recompute it, or give another --out."
    )
