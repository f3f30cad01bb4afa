"""The settings of a feed, beside those of detection: how it is read, cut into windows, and stored."""

import os
from dataclasses import dataclass
from datetime import timedelta
from zoneinfo import ZoneInfo, available_timezones

from cpstream.core.durations import Duration, parse_duration
from cpstream.core.errors import InputError, unknown
from cpstream.core.flags import flag
from cpstream.core.settings import WINDOW

SMALLEST_WINDOW, LARGEST_WINDOW = 100, 10**12  # the latter leaves room in 64 bits for many windows' rows
SEXES = ("female", "male")
ALERT_EVENTS = ("raised", "confirmed", "withdrawn", "closed")
DUPLICATES = ("auto", "keep", "last")
TIME_FORMATS = ("dmy", "mdy", "ymd", "s", "ms", "us", "ns", "excel", "number")


@dataclass(frozen=True)
class ReadOptions:
    """How partitions are read. A list may also be given as "a,b"."""

    time: str | None = flag(
        None, "COL", "Timestamps, numbers such as positions, or DATE,CLOCK. Guessed; 'none' is row order."
    )
    series: tuple[str, ...] = flag((), "COL,...", "Key columns that tell series apart, hive keys included.")
    per_file: bool = flag(False, None, "Each file is a series, named by its path.")
    values: tuple[str, ...] = flag((), "COL,...", "The columns to segment. Default: all other numeric ones.")
    exclude: tuple[str, ...] = flag((), "COL,...", "Leave these out of the default values.")
    each: bool = flag(False, None, "Segment each value column on its own.")
    target: str | None = flag(None, "COL", "The response, for a regression model.")
    missing: tuple[str, ...] = flag(
        (), "V,...", "What marks no reading: -1, or COL=V, also of a quality column. 'none' guesses no code."
    )
    time_format: str | None = flag(
        None, "F", "A pattern such as '%d/%m/%Y %H:%M'; or dmy, mdy, ymd; or s, ms, us, ns, excel; or number."
    )
    timezone: str | None = flag(None, "ZONE", "The zone of times that carry no offset, as Europe/Berlin.")
    decimal: str | None = flag(None, "MARK", "The decimal mark, '.' or ','. Guessed.")
    separator: str | None = flag(None, "CHAR", "The character between fields, or 'tab'. Guessed.")
    encoding: str | None = flag(None, "NAME", "The encoding of text files, such as cp1251. Guessed.")
    sheet: str | None = flag(None, "NAME", "The sheet of a workbook. Default: the one that holds a table.")
    table: str | None = flag(None, "NAME", "The table or view of a database, or SCHEMA.NAME.")
    query: str | None = flag(None, "SQL", "In place of --table: a SELECT that gives the feed's rows.")
    promql: str | None = flag(None, "EXPR", "What to ask a Prometheus server for.")
    step: str = flag("1m", "DURATION", "The time between the points of --promql. Default: 1m.")
    first_base: int | None = flag(
        None, "0|1", "Whether the positions in a genomic table or BED file count from 0 or from 1. Guessed."
    )
    gc: str | None = flag(None, "FILE", "GC content along the genome, to correct depth by.", genomic=True)
    mappability: str | None = flag(None, "FILE", "Mappability, to correct depth by.", genomic=True)
    reference: tuple[str, ...] = flag(
        (), "FILE,...", "The depth of a matched normal, or of a panel: files or folders.", genomic=True
    )
    mask: str | None = flag(None, "BED", "Regions of the genome to leave out.", genomic=True)

    def __post_init__(self) -> None:
        for name in ("series", "values", "exclude", "missing", "reference"):
            given = getattr(self, name)
            if isinstance(given, str):
                given = given.split(",")
            items = given if isinstance(given, list | tuple) else [] if given is None else [given]
            object.__setattr__(self, name, tuple(str(item) for item in items if str(item).strip()))
        for name in ("time", "target", "time_format", "timezone", "separator", "encoding", "sheet"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} is {getattr(self, name)!r}, but must be text.")
        # A later run may start in another folder.
        object.__setattr__(self, "reference", tuple(map(_absolute, self.reference)))
        for name in ("gc", "mappability", "mask"):
            object.__setattr__(self, name, getattr(self, name) and _absolute(str(getattr(self, name))))
        for name in ("table", "query", "promql"):
            if (text := getattr(self, name)) is not None and not (isinstance(text, str) and text.strip()):
                raise InputError(f"--{name} is {text!r}, but must be text.")
        step = parse_duration(self.step, "--step")
        if not isinstance(step, timedelta) or step % timedelta(milliseconds=1):
            raise InputError(f"--step is {self.step!r}, but must be whole milliseconds, as 15s or 1m are.")
        object.__setattr__(self, "step", f"{step.total_seconds():.15g}s")
        for name in ("per_file", "each"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} is {getattr(self, name)!r}, but must be true or false.")
        if self.first_base not in (None, 0, 1):
            raise InputError(f"--first-base is {self.first_base!r}, but must be 0 or 1.")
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


@dataclass(frozen=True)
class WindowOptions:
    """How a series is cut. As with the settings of detection, each series can have its own."""

    window: int = flag(WINDOW, "ROWS", f"The rows that are searched at once. Default: {WINDOW}.")
    max_gap: Duration | None = flag(None, "DURATION", "A longer silence, such as 2h, ends a segment.")

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_gap", parse_duration(self.max_gap, "--max-gap"))
        if not isinstance(self.window, int) or not SMALLEST_WINDOW <= self.window <= LARGEST_WINDOW:
            raise InputError(
                f"--window is {self.window!r}, but must be a whole number "
                f"from {SMALLEST_WINDOW} to {LARGEST_WINDOW:,}."
            )


@dataclass(frozen=True)
class CallOptions:
    """What is known of a genomic sample. Each can have its own."""

    purity: float | None = flag(
        None, "P", "The share of a sample's cells that are tumour. Default: estimated."
    )
    sex: str | None = flag(None, "female|male", "The sample's sex. Default: as X and Y suggest.")
    ploidy: float | None = flag(None, "N", "The mean number of copies in a tumour cell. Default: estimated.")
    reference_sex: str | None = flag(None, "female|male", "That of the ratios' reference. Default: likewise.")

    def __post_init__(self) -> None:
        if self.purity is not None and not (type(self.purity) in (int, float) and 0 < self.purity <= 1):
            raise InputError(f"--purity is {self.purity!r}, but must be a share above 0 and at most 1.")
        if self.ploidy is not None and not (type(self.ploidy) in (int, float) and 1 <= self.ploidy <= 8):
            raise InputError(f"--ploidy is {self.ploidy!r}, but must be a number from 1 to 8.")
        for name, sex in (("sex", self.sex), ("reference-sex", self.reference_sex)):
            if sex not in (None, *SEXES):
                raise InputError(unknown(f"choice of --{name}", str(sex), SEXES))


@dataclass(frozen=True)
class FeedOptions:
    """What holds for the feed as a whole."""

    duplicates: str = flag(
        "auto",
        "keep|last",
        "Other values for one time: keep all, or let the last file win. Default: the last of a span wins.",
    )
    retain: Duration | None = flag(
        None,
        "DURATION",
        "Drop stored rows once they have been final this long. Default: never.",
        free=True,
        kept_state=True,
    )
    look_back: Duration | None = flag(
        None,
        "DURATION",
        "Audit at least this much of a large table at every run. The rest takes turns.",
        free=True,
        kept_state=True,
    )
    history: Duration | None = flag(
        None,
        "DURATION",
        "How far back a first run reads. Default: all of a table, and 30d of Prometheus.",
        free=True,
    )

    false_alert_rate: float = flag(
        1e-6, "P", "False alerts per watched row, at most. Default: 1e-6.", free=True, kept_state=True
    )
    notify_on: tuple[str, ...] = flag(
        ("raised",),
        "EVENT,...",
        "What is sent of an incident: raised, and also confirmed, withdrawn or closed.",
        free=True,
        kept_state=True,
    )
    min_severity: float = flag(
        0.0, "X", "Send only incidents at least so severe, and silences.", free=True, kept_state=True
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "look_back", parse_duration(self.look_back, "--look-back"))
        object.__setattr__(self, "history", parse_duration(self.history, "--history"))
        events = (
            self.notify_on if isinstance(self.notify_on, list | tuple) else str(self.notify_on).split(",")
        )
        object.__setattr__(self, "notify_on", tuple(str(event).strip() for event in events))
        for event in (event for event in self.notify_on if event not in ALERT_EVENTS):
            raise InputError(unknown("choice of --notify-on", event, ALERT_EVENTS))
        if not isinstance(self.false_alert_rate, float) or not 0 < self.false_alert_rate <= 1e-3:
            raise InputError(
                f"--false-alert-rate is {self.false_alert_rate!r}, but must be above 0 and at most 0.001."
            )
        if type(self.min_severity) not in (int, float) or not self.min_severity >= 0:
            raise InputError(f"--min-severity is {self.min_severity!r}, but must be a number from 0 up.")
        object.__setattr__(self, "retain", parse_duration(self.retain, "--retain"))
        if self.duplicates not in DUPLICATES:
            raise InputError(unknown("choice of --duplicates", str(self.duplicates), DUPLICATES))


def _absolute(path: str) -> str:
    return os.path.abspath(os.path.expanduser(path))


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
