"""The settings of a feed: from flags and a TOML file, with overrides per series."""

import json
import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from datetime import timedelta
from fnmatch import fnmatchcase
from typing import Any

from cpstream.core.errors import InputError, unknown
from cpstream.core.settings import WINDOW, Settings
from cpstream.ingest import Layout, ReadOptions
from cpstream.store.clock import Duration
from cpstream.store.folder import open_folder

READING = tuple(option.name for option in fields(ReadOptions))
DETECTION = tuple(setting.name for setting in fields(Settings))
PER_SERIES = (*DETECTION, "window", "max_gap")
NAMES = (*READING, *PER_SERIES, "duplicates", "retain", "overrides")
DUPLICATES = ("keep", "last")
SMALLEST_WINDOW = 100

_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_AMOUNT = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(us|ms|min|[smhdw])\s*")


@dataclass(frozen=True)
class SeriesSettings:
    """All that decides the segments of one series, given its rows."""

    detection: Settings
    window: int
    max_gap: Duration | None


@dataclass(frozen=True)
class Configuration:
    """The settings that users gave, by name. Those left out have their defaults."""

    given: Mapping[str, Any]
    _known: dict[tuple[Any, ...], SeriesSettings] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        _check_names(self.given, NAMES, "setting")
        if self.duplicates not in DUPLICATES:
            raise InputError(unknown("choice of --duplicates", str(self.duplicates), DUPLICATES))
        overrides = self.overrides
        if not isinstance(overrides, dict) or not all(isinstance(each, dict) for each in overrides.values()):
            raise InputError('Write each override as a table, such as [overrides."pump-*"].')
        for pattern, override in overrides.items():
            _check_names(override, PER_SERIES, f"setting for the series {pattern!r} is named")
        _ = self.reading, self.retain, self.all_settings("auto")  # each raises on a bad value

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> "Configuration":
        """The flags, on top of the file that their `config` names."""
        flags = dict(flags)
        path = flags.pop("config", None)
        # A file lists all overrides, so that one can be taken out of it.
        return cls(({"overrides": {}} | _read_toml(path) if path else {}) | flags)

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(**{name: self.given[name] for name in READING if name in self.given})

    @property
    def duplicates(self) -> str:
        return self.given.get("duplicates", "keep")

    @property
    def retain(self) -> Duration | None:
        return parse_duration(self.given.get("retain"), "--retain")

    @property
    def overrides(self) -> dict[str, dict[str, Any]]:
        return self.given.get("overrides", {})

    def to_json(self) -> dict[str, Any]:
        return json.loads(json.dumps(self.given))

    def for_series(self, series: str, default_model: str) -> SeriesSettings:
        """Each override whose pattern matches applies, the later on top of the earlier."""
        return self._settings(default_model, *(key for key in self.overrides if fnmatchcase(series, key)))

    def all_settings(self, default_model: str) -> list[SeriesSettings]:
        """The general settings, and then those of each override on its own."""
        return [
            self._settings(default_model),
            *(self._settings(default_model, key) for key in self.overrides),
        ]

    def contradictions(self, stored: "Configuration", layout: Layout) -> dict[str, Any]:
        """The stored settings, by name, that these differ from. To repeat a guess is no contradiction."""
        asked, settled = self._values(layout), stored._values(layout)
        guesses = {"time": ",".join(layout.time) or "none", "series": layout.keys, "values": layout.values}
        return {
            name: stored.given.get(name, settled[name])
            for name in self.given
            if name != "retain" and asked[name] not in (settled[name], guesses.get(name, settled[name]))
        }

    def _values(self, layout: Layout) -> dict[str, Any]:
        """Every setting, in a form that does not depend on its spelling."""
        general, *overridden = self.all_settings(layout.default_model)
        return {
            **asdict(self.reading),
            **asdict(general.detection),
            "window": general.window,
            "max_gap": general.max_gap,
            "duplicates": self.duplicates,
            "overrides": list(zip(self.overrides, overridden, strict=True)),
        }

    def _settings(self, default_model: str, *patterns: str) -> SeriesSettings:
        if (key := (default_model, *patterns)) not in self._known:
            values = {"model": default_model, **self.given}
            for pattern in patterns:
                values |= self.overrides[pattern]
            self._known[key] = _series_settings(values)
        return self._known[key]


def parse_duration(given: Any, flag: str) -> Duration | None:
    """`90s`, `1h30m` or `7d`; a plain number, for times that are numbers; or `none`."""
    text = str(given).strip()
    if text.lower() == "none":
        return None
    try:
        if text and not _AMOUNT.sub("", text):
            seconds = sum(float(count) * _SECONDS[unit] for count, unit in _AMOUNT.findall(text))
            if duration := timedelta(seconds=seconds):
                return duration
        elif 0 < float(text) < math.inf:
            return float(text)
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"{flag} is {given!r}, but must be a duration such as 90s, 2h or 7d, or a number above 0."
    )


def _series_settings(values: Mapping[str, Any]) -> SeriesSettings:
    detection = Settings(**{name: _from_toml(values[name]) for name in DETECTION if name in values})
    window, max_gap = values.get("window", WINDOW), parse_duration(values.get("max_gap"), "--max-gap")
    if not isinstance(detection.model, str):
        raise InputError(f"model is {detection.model!r}, but must be the name of a model.")
    if not isinstance(window, int) or window < SMALLEST_WINDOW:
        raise InputError(f"--window is {window!r}, but must be a whole number from {SMALLEST_WINDOW} up.")
    if detection.n_breaks is not None and max_gap is not None:
        raise InputError("--n-breaks fixes the number of breaks, and --max-gap would add to it. Drop one.")
    return SeriesSettings(detection, window, max_gap)


def _from_toml(value: Any) -> Any:
    """TOML has neither tuples nor a null."""
    return tuple(value) if isinstance(value, list) else None if value == "none" else value


def _check_names(given: Mapping[str, Any], names: tuple[str, ...], what: str) -> None:
    for name in given:
        if name not in names:
            raise InputError(unknown(what, name, names))


def _read_toml(path: str) -> dict[str, Any]:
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
