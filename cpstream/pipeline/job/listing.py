"""The stage `list`: which partitions there are, and the settings that hold.

It takes no lock and writes nothing, so that bad usage is refused before anything is started.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from hashlib import sha256
from typing import Any

import polars as pl

from cpstream.core.errors import InputError
from cpstream.engine import seams
from cpstream.engine.clean.stage import check_columns
from cpstream.engine.window import check_settings
from cpstream.io.clock import Clock
from cpstream.io.ingest import Layout, natural_key, settle
from cpstream.io.sources import Held, Listed, Offer, check_flags, open_source
from cpstream.io.sources.files import Files
from cpstream.io.sources.paged import Paged
from cpstream.io.storage.folder import Folder
from cpstream.io.storage.locations import open_folder
from cpstream.pipeline.alerts.receivers import Receivers, receivers
from cpstream.pipeline.job.configuration import FREE, READING, Configuration
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.messages import Warn, counted
from cpstream.pipeline.store.frames import ALL_TABLES
from cpstream.pipeline.store.progress import Checkpoint, Progress
from cpstream.pipeline.store.state import Manifest, read_index, read_manifest

_GAP = 7  # steps of a series, which random arrivals seldom exceed


@dataclass(frozen=True)
class Request:
    inputs: Sequence[str] = field(repr=False)  # may hold passwords
    out: str
    given: Mapping[str, Any] = field(default_factory=dict)  # the flags, by name
    final: bool = False
    rebuild: bool = False
    notify: Sequence[str] | None = field(
        default=None, repr=False
    )  # secret URLs; None takes the environment's
    heartbeat: str | None = field(default=None, repr=False)  # likewise


@dataclass(frozen=True)
class Listing:
    manifest: Manifest | None  # as it was found
    feed: Feed
    listed: list[Listed]  # each partition or page once, in natural order
    offers: dict[str, Offer]  # by the name of their source
    warnings: list[str]
    receivers: Receivers
    progress: Progress
    checkpoint: Checkpoint | None  # of a run like this one that was cut short

    def __str__(self) -> str:
        return counted(len(self.listed), "partition")

    @property
    def is_listed(self) -> pl.Expr:
        return pl.col("location").is_in([listed.location for listed in self.listed])

    def retired(self, offer: Offer, partitions: pl.DataFrame) -> pl.DataFrame:
        """Those that an offer would list if they still counted."""
        unlisted = partitions.filter(~self.is_listed)
        is_covered = [bool(offer.covers and offer.covers(each)) for each in unlisted["location"]]
        return unlisted.filter(pl.Series(is_covered, dtype=pl.Boolean))


def list_feed(request: Request) -> Listing:
    asked, folder = Configuration.from_flags(request.given), open_folder(request.out)
    manifest, warnings = read_manifest(folder), list[str]()
    configuration, layout = _agreed(folder, manifest, asked, request.rebuild) if manifest else (asked, None)

    told = receivers(request.notify, folder.location, manifest.sent if manifest else {})
    sources = [open_source(given, configuration.reading, configuration.feed) for given in request.inputs]
    check_flags(sources, asked.reading)
    cursors, paged = dict(manifest.cursors if manifest else {}), [s for s in sources if isinstance(s, Paged)]
    if request.rebuild:
        cursors |= {source.name: source.rewound(cursors.get(source.name)) for source in paged}
    held = _held(folder, manifest) if manifest and paged else Held()
    basis = [configuration.to_json(), [source.name for source in sources], request.rebuild]
    basis += [manifest.index, manifest.buckets] if manifest else []
    progress = Progress(folder, sha256(json.dumps(basis, sort_keys=True).encode()).hexdigest()[:20])
    if checkpoint := progress.load_read():
        cursors, layout = cursors | checkpoint.cursors, Layout.from_json(checkpoint.layout)
    offers = {source.name: source.offer(cursors.get(source.name), layout, held) for source in sources}
    for name, offer in list(offers.items()):  # the next run's glob may be another, so these keep no cursor
        offers |= {
            f"{name} ({t.name})": t.offer(None, layout, held)._replace(cursor=None) for t in offer.nested
        }
    listed = _each_once(offers, folder)
    warnings += [warning for offer in offers.values() for warning in offer.warnings]
    layout = layout or next((offer.layout for offer in offers.values() if offer.layout), None)
    if not listed and not manifest:
        raise InputError(
            f"{', '.join(offers)}: no data file is there. Names that start with _ or . are skipped."
        )
    if not listed and not layout:
        raise InputError("these settings need the partitions to be read again, and none is there.")

    partitions = [each.partition for each in listed]
    layout = layout or settle(partitions, configuration.reading, warnings.append, whole_feed=request.final)
    if request.rebuild and manifest and layout is manifest.layout:
        layout = _guessed_anew(folder, manifest, listed, configuration, warnings.append)
    windows = [settings.windows.window for settings in configuration.all_settings(layout.default_model)]
    cores = {str(rows): seams.core(rows) for rows in windows} | (manifest.cores if manifest else {})
    return Listing(
        manifest,
        _checked(Feed(folder, layout, configuration, cores)),
        listed,
        offers,
        warnings,
        told,
        progress,
        checkpoint,
    )


def _held(folder: Folder, manifest: Manifest) -> Held:
    index, clock = read_index(folder, manifest), Clock(manifest.layout.time_type)
    firsts = index.partitions.drop_nulls("first")
    newest = pl.concat([index.series["newest"].drop_nulls(), _before_gaps(index.extents, clock)]).unique()
    times = clock.numbers(firsts["first"].to_numpy()).tolist()
    return Held(
        clock.dtype,
        dict(zip(firsts["location"], times, strict=True)),
        clock.numbers(newest.to_numpy()).tolist(),
    )


def _before_gaps(extents: pl.DataFrame, clock: Clock) -> pl.Series:
    """Where each series last fell silent: a logger that is back may send its backlog later."""
    ends = {
        name: clock.numbers(extents[end].to_numpy()) for name, end in (("start", "first"), ("end", "last"))
    }
    step = (pl.col("end") - pl.col("start")).sum() / (pl.col("n_rows") - 1).sum()
    is_gap = pl.col("start").shift(-1) - pl.col("end").cum_max() > _GAP * step
    by_series = extents.with_columns(**ends).sort("first").group_by("series")
    return by_series.agg(pl.col("last").cum_max().filter(is_gap).last())["last"].drop_nulls()


def _agreed(
    folder: Folder, manifest: Manifest, asked: Configuration, rebuild: bool
) -> tuple[Configuration, Layout | None]:
    """What a run leaves unsaid stays as it was stored. New settings of reading need a new layout."""
    contradicted = asked.contradictions(Configuration(manifest.settings), manifest.layout)
    if contradicted and not rebuild:
        differences = (
            f"{name.replace('_', '-')} was {_shown(value)} and is now {_shown(asked.given[name])}"
            for name, value in contradicted.items()
        )
        raise InputError(
            f"{folder.location} was made with other settings: {'; '.join(differences)}. Nothing was changed. "
            "Add --rebuild to recompute it, or give another --out."
        )
    changes = {name: value for name, value in asked.given.items() if name in (*contradicted, *FREE)}
    return Configuration(
        manifest.settings | changes
    ), None if contradicted.keys() & READING else manifest.layout


def _guessed_anew(
    folder: Folder, manifest: Manifest, listed: Sequence[Listed], configuration: Configuration, warn: Warn
) -> Layout:
    """A rebuild takes today's guesses where they read the files otherwise, if all can be read again."""
    if not listed or not all(isinstance(each.source, Files) for each in listed):
        return manifest.layout
    doubts: list[str] = []
    try:
        layout = settle([each.partition for each in listed], configuration.reading, doubts.append)
    except (InputError, OSError):
        return manifest.layout
    if layout.reads_as(manifest.layout):
        return manifest.layout
    stored = read_index(folder, manifest).partitions.drop_nulls("first")
    if stored["irreplaceable"].any() or not set(stored["location"]) <= {each.location for each in listed}:
        warn("the files are read as at the first run, since some of their rows cannot be read again.")
        return manifest.layout
    for doubt in doubts:
        warn(doubt)
    return layout


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value)) or "not set"
    return "not set" if value is None else str(value)


def _each_once(offers: dict[str, Offer], out: Folder) -> list[Listed]:
    """Inputs may overlap, and may hold the output folder's own tables."""
    own, found = tuple(f"{out.location}/{table}/" for table in ALL_TABLES), dict[Any, Listed]()
    for listed in (listed for offer in offers.values() for listed in offer.listed):
        if not listed.location.startswith(own):
            found.setdefault((listed.location, getattr(listed, "since", None)), listed)
    return sorted(found.values(), key=lambda listed: natural_key(listed.location))


def _checked(feed: Feed) -> Feed:
    """Refuse, before any work, the settings that no series could be segmented with."""
    layout = feed.layout
    if (retain := feed.configuration.feed.retain) is not None:
        feed.clock.length(retain, "--retain")
    for detection, windows, calls in feed.configuration.all_settings(layout.default_model):
        if any(vars(calls).values()) and not layout.chromosome:
            raise InputError(
                "--purity, --ploidy and --sex are for genomes, and this feed has no chromosomes."
            )
        if windows.max_gap is not None:
            feed.clock.length(windows.max_gap, "--max-gap")
        check_columns(detection, list(layout.values))
        if isinstance(sizes := detection.min_change, tuple):
            if len(sizes) != len(layout.values):
                each = ", ".join(layout.values)
                raise InputError(f"--min-change has {len(sizes)} sizes. Give one, or one for each of {each}.")
            detection = replace(detection, min_change=max(sizes))
        check_settings(
            detection, 1 if layout.options.each else len(layout.values), bool(layout.options.target)
        )
    return feed
