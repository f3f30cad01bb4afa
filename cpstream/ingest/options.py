"""What users can say about how their files are read."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo, available_timezones

from cpstream.core.errors import InputError

TIME_FORMATS = ("dmy", "mdy", "ymd", "s", "ms", "us", "ns", "excel", "number")


@dataclass(frozen=True)
class ReadOptions:
    """The reading flags, which `cpstream detect --help` documents. A list may also be given as "a,b"."""

    time: str | None = None
    series: tuple[str, ...] = ()
    per_file: bool = False
    values: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    each: bool = False
    target: str | None = None
    missing: tuple[str, ...] = ()
    time_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name in ("series", "values", "exclude", "missing"):
            given = getattr(self, name)
            if isinstance(given, str):
                given = given.split(",")
            items = given if isinstance(given, list | tuple) else [] if given is None else [given]
            object.__setattr__(self, name, tuple(str(item) for item in items if str(item).strip()))
        for name in ("time", "target", "time_format", "timezone", "separator", "encoding", "sheet"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} is {getattr(self, name)!r}, but must be text.")
        for name in ("per_file", "each"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} is {getattr(self, name)!r}, but must be true or false.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}, but must be '.' or ','.")
        if self.separator in ("tab", r"\t"):
            object.__setattr__(self, "separator", "\t")
        if self.separator is not None and len(self.separator.encode()) != 1:
            raise InputError(f"--separator is {self.separator!r}, but must be one ASCII character, or 'tab'.")
        if self.separator in ('"', "\n", "\r"):
            raise InputError(f"--separator cannot be {self.separator!r}.")
        if self.time_format and "%" not in self.time_format and self.time_format not in TIME_FORMATS:
            raise InputError(
                f"--time-format is {self.time_format!r}, but must be a pattern such as '%d/%m/%Y %H:%M', "
                f"or one of {', '.join(TIME_FORMATS)}."
            )
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.timezone is not None:
            _check_zone(self.timezone)


def _check_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except LookupError:
        raise InputError(f"no encoding {name!r}. Give a name such as utf-8, cp1252 or shift_jis.") from None


def _check_zone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        near = sorted(zone for zone in available_timezones() if name.casefold() in zone.casefold())
        hint = f"Did you mean {near[0]!r}?" if near else "Give a name such as UTC or Europe/Berlin."
        raise InputError(f"no time zone {name!r}. {hint}") from None
