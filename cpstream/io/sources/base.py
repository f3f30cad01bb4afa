"""What a run needs of the place where a feed lives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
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
    """A partition as its source offers it. It is read unless a run has seen this version of it."""

    source: "Source" = field(repr=False)
    partition: Partition  # its location is stored and shown, and so holds no secret
    stat: Stat  # the size, in bytes, only shares out the work

    @property
    def location(self) -> str:
        return self.partition.location


class Held(NamedTuple):
    """What an output folder has so far. Times are numbers, as `Clock.numbers` gives them."""

    time_type: pl.DataType | None = None
    firsts: Mapping[str, int | float] = {}  # of each partition, by its location
    newest: Sequence[int | float] = ()  # of each series, and before its latest gap


class Offer(NamedTuple):
    listed: Sequence[Listed]
    cursor: Any = None  # JSON. It is committed with the rows, unless one of these could not be read.
    covers: Callable[[str], bool] | None = None  # the locations that count only while they are listed
    may_expire: bool = False  # those that it no longer lists may have gone for their age
    layout: Layout | None = None  # where the source settles it, and not a look at its partitions
    warnings: Sequence[str] = ()
    nested: Sequence["Source"] = ()  # tables that were found among its files, and make offers of their own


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
    def offer(self, cursor: Any, layout: Layout | None, held: Held) -> Offer:
        """List the partitions. A first run has no cursor and no layout."""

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
