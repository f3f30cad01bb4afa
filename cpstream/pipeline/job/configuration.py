"""The settings of a feed: from flags and a TOML file, with overrides per series."""

import json
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from cpstream.core.errors import InputError, unknown
from cpstream.core.options import CallOptions, FeedOptions, ReadOptions, WindowOptions
from cpstream.core.settings import Settings
from cpstream.io.credentials import WITHHELD, holds_secret
from cpstream.io.ingest import Layout
from cpstream.io.storage.locations import open_folder

T = TypeVar("T", ReadOptions, FeedOptions, WindowOptions, CallOptions, Settings)

READING = tuple(each.name for each in fields(ReadOptions))
PER_SERIES = tuple(each.name for each in (*fields(Settings), *fields(WindowOptions), *fields(CallOptions)))
NAMES = (*READING, *PER_SERIES, *(each.name for each in fields(FeedOptions)), "overrides")
FREE = tuple(each.name for each in fields(FeedOptions) if each.metadata.get("free"))


class SeriesSettings(NamedTuple):
    """All that decides the segments of one series, given its rows."""

    detection: Settings
    windows: WindowOptions
    calls: CallOptions


@dataclass(frozen=True)
class Configuration:
    """The settings that users gave, by name. Those left out have their defaults."""

    given: Mapping[str, Any]
    _known: dict[tuple[Any, ...], SeriesSettings] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        _check_names(self.given, NAMES, "setting")
        overrides = self.overrides
        if not isinstance(overrides, dict) or not all(isinstance(each, dict) for each in overrides.values()):
            raise InputError('Write each override as a table, such as [overrides."pump-*"].')
        for pattern, override in overrides.items():
            _check_names(override, PER_SERIES, f"setting for the series {pattern!r} is named")
        _ = self.reading, self.feed, self.all_settings("auto")  # each raises on a bad value

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> "Configuration":
        """The flags, on top of the file that their `config` names."""
        flags = dict(flags)
        path = flags.pop("config", None)
        # A file lists all overrides, so that one can be taken out of it.
        return cls(({"overrides": {}} | _read_toml(path) if path else {}) | flags)

    @cached_property
    def reading(self) -> ReadOptions:
        return _filled(ReadOptions, self.given)

    @cached_property
    def feed(self) -> FeedOptions:
        return _filled(FeedOptions, self.given)

    @property
    def overrides(self) -> dict[str, dict[str, Any]]:
        return self.given.get("overrides", {})

    def to_json(self) -> dict[str, Any]:
        return json.loads(json.dumps(self.given))

    def for_series(self, series: str, default_model: str) -> SeriesSettings:
        """Each override whose pattern matches applies, the later on top of the earlier."""
        return self._settings(default_model, *(key for key in self.overrides if fnmatchcase(series, key)))

    def call_options(self, series: Iterable[str]) -> CallOptions:
        """Those of a sample: an override for any of its series holds for all."""
        keys = (key for key in self.overrides if any(fnmatchcase(name, key) for name in series))
        return self._settings("copy_number", *keys).calls

    def all_settings(self, default_model: str) -> list[SeriesSettings]:
        """The general settings, and then those of each override on its own."""
        return [self._settings(default_model, *keys) for keys in [(), *zip(self.overrides)]]

    def contradictions(self, stored: "Configuration", layout: Layout) -> dict[str, Any]:
        """The stored settings, by name, that these differ from. To repeat a guess is no contradiction."""
        asked, settled = self._values(layout), stored._values(layout)
        guesses = {"time": ",".join(layout.time) or "none", "series": layout.keys, "values": layout.values}
        return {
            name: stored.given.get(name, settled[name])
            for name in self.given
            if name not in FREE and asked[name] not in (settled[name], guesses.get(name, settled[name]))
        }

    def _values(self, layout: Layout) -> dict[str, Any]:
        """Every setting, in a form that does not depend on its spelling."""
        general, *overridden = self.all_settings(layout.default_model)
        values = {k: v for group in (self.reading, self.feed, *general) for k, v in asdict(group).items()}
        return values | {"overrides": list(zip(self.overrides, overridden, strict=True))}

    def _settings(self, default_model: str, *patterns: str) -> SeriesSettings:
        if (key := (default_model, *patterns)) not in self._known:
            values = {"model": default_model, **self.given}
            for pattern in patterns:
                values |= self.overrides[pattern]
            self._known[key] = _series_settings(values)
        return self._known[key]


def _series_settings(values: Mapping[str, Any]) -> SeriesSettings:
    # TOML has neither tuples nor a null.
    values = {k: tuple(v) if isinstance(v, list) else None if v == "none" else v for k, v in values.items()}
    detection, windows = _filled(Settings, values), _filled(WindowOptions, values)
    if not isinstance(detection.model, str):
        raise InputError(f"model is {detection.model!r}, but must be the name of a model.")
    if detection.n_breaks is not None and windows.max_gap is not None:
        raise InputError("--n-breaks fixes the number of breaks, and --max-gap would add to it. Drop one.")
    return SeriesSettings(detection, windows, _filled(CallOptions, values))


def _filled(group: type[T], values: Mapping[str, Any]) -> T:
    return group(**{each.name: values[each.name] for each in fields(group) if each.name in values})


def _check_names(given: Mapping[str, Any], names: tuple[str, ...], what: str) -> None:
    for name in given:
        if name not in names:
            raise InputError(unknown(what, name, names))


def _read_toml(path: str) -> dict[str, Any]:
    if holds_secret(path):
        raise InputError(f"--config {WITHHELD}: no such file.")
    parent, slash, name = path.rpartition("/")
    try:
        content = tomllib.loads(open_folder(parent + slash or ".").read(name).decode("utf-8-sig"))
    except (FileNotFoundError, IsADirectoryError):
        raise InputError(f"{path}: no such file.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from None
    try:
        return dict(Configuration(_with_underscores(content)).given)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _with_underscores(table: dict[str, Any]) -> dict[str, Any]:
    """Names may be spelt as the flags are. Patterns keep their dashes."""
    table = {name.replace("-", "_"): value for name, value in table.items()}
    if isinstance(overrides := table.get("overrides"), dict):
        table["overrides"] = {
            pattern: _with_underscores(each) if isinstance(each, dict) else each
            for pattern, each in overrides.items()
        }
    return table
