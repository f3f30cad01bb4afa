"""What a run needs of the place where a feed lives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

import polars as pl

from cpstream.core.errors import InputError
from cpstream.core.options import FeedOptions, ReadOptions
from cpstream.io import ingest
from cpstream.io.ingest import Layout, Partition
from cpstream.io.ingest.messages import Warn
from cpstream.io.storage.folder import Stat


@dataclass(frozen=True)
class Listed:
    """A partition as its source offers it. It is read unless a run has seen this version of it.

    A partition that is too large or too live to be read whole is offered as *pages*: several of these, with
    one location and version, in time order. A page replaces the partition's rows in [since, until), so one
    that starts before the cursor is a look-back for late rows.
    """

    source: "Source" = field(repr=False)
    partition: Partition  # its location is stored and shown, and so holds no secret
    stat: Stat  # the size, in bytes, only shares out the work
    since: Any = None  # these are times, as the feed's are; None leaves that end open
    until: Any = None
    cursor: Any = None  # of a source that was read up to this page's end, for a backfill to go on from

    @property
    def location(self) -> str:
        return self.partition.location

    @property
    def is_page(self) -> bool:
        return self.since is not None or self.until is not None


class Offer(NamedTuple):
    listed: list[Listed]
    cursor: Any = None  # JSON. It is committed with the rows, unless one of these could not be read.
    withdrawn: Sequence[str] = ()  # the locations of partitions whose rows no longer count
    covers: str | None = None  # a folder whose partitions count only while they are listed
    layout: Layout | None = None  # where the source settles it, and not a look at its partitions
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Source(ABC):
    """One INPUT. It is sent to the workers, and never stored."""

    given: str = field(repr=False)  # may hold a password
    reading: ReadOptions
    options: FeedOptions

    @classmethod
    @abstractmethod
    def claims(cls, given: str, reading: ReadOptions) -> bool:
        """Whether an INPUT, or the location of a partition, is of this kind."""

    @abstractmethod
    def offer(self, cursor: Any, layout: Layout | None) -> Offer:
        """List the partitions. A rebuild has no cursor, and a first run no layout either."""

    @property
    def name(self) -> str:
        """The INPUT less its secrets, for messages and as the key of its cursor."""
        return self.given

    def read(self, listed: Listed, layout: Layout, warn: Warn) -> Iterator[pl.DataFrame]:
        """Typed rows. A partition whose `fetch` gives a file's bytes needs no more than this."""
        return ingest.read(listed.partition, layout, warn)

    def digest(self, listed: Listed) -> str:
        """Of the content, where that can stay the same in a new version."""
        return listed.stat.version

    def small_file(self, listed: Listed) -> tuple[str, bytes] | None:
        """The digest and the content of a partition that may be parsed together with others."""
        return None

    @classmethod
    def still_has(cls, location: str) -> bool:
        """Whether a partition is still there, for all that can be told."""
        return True


def extra(module: str, name: str, location: str) -> Any:
    """Import a library that only one kind of source needs."""
    try:
        return import_module(module)
    except ModuleNotFoundError:
        package = module.partition(".")[0].replace("_", "-")
        raise InputError(f"{location}: this needs cpstream's extra '{name}': pip install {package}") from None
