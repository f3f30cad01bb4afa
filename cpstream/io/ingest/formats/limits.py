"""Sizes past which a file is refused, before it can exhaust memory or time."""

from cpstream.core.errors import InputError

MIB = 2**20
MAX_COLUMNS = 20_000
MAX_LINE = 4 * MIB
MAX_UNPACKED = 64 * 1024 * MIB  # of text, which is read block by block
MAX_WHOLE = 2 * 1024 * MIB  # of formats that must be unpacked in memory
MAX_OBJECT = 32 * MIB  # of JSON, which takes up to 30 times as much in memory
MAX_SHEET_CELLS = 50_000_000
MAX_REPEATED_CELLS = 5_000_000  # of an OpenDocument sheet, or one for each byte of its XML
MAX_SPARSITY = 1000  # columns for each filled cell of a row
MAX_TABLES = 1000
MAX_READINGS = 20_000_000  # of line protocol, which is read whole
MAX_PLACES = 100_000
MAX_TIED_CELLS = 20_000_000  # of one series at one time, since no window can end among them
BATCH_CELLS = 4_000_000
# Readings shrink by 5 to 50 when packed. Any ratio passes while the content is small.
MAX_RATIO, SMALL = 500, 32 * MIB


class LimitError(InputError):
    """The whole file is refused, however ordinary its start."""


def check(count: int, most: int, what: str, remedy: str = "Split it.") -> None:
    if count > most:
        raise LimitError(f"it has {count:,} {what}, and the limit is {most:,}. {remedy}")


def check_columns(count: int) -> None:
    check(count, MAX_COLUMNS, "columns", "Save it with a row per reading and a key, and give --series.")


def check_sparse(columns: int, filled_per_row: float) -> None:
    check_columns(columns)
    what, most = f"different fields, of which a row has about {filled_per_row:.0f}", max(filled_per_row, 1)
    check(columns, int(MAX_SPARSITY * most), what, "Write the name as a value, and give --series.")


def check_places(count: int) -> None:
    check(count, MAX_PLACES, "places beside the time", "Cut out the stations or cells that you need.")


def check_unpacked(size: int, packed: int, limit: int) -> None:
    if size > limit:
        raise LimitError(f"it unpacks to over {limit // MIB:,} MiB, which is the limit. Split it.")
    if size > max(SMALL, MAX_RATIO * packed):
        raise LimitError(
            f"it unpacks to over {MAX_RATIO} times its size, which is the limit. Unpack it first."
        )


def check_lines(text: bytes) -> None:
    start = 0
    while start + MAX_LINE < len(text):
        if not (start := text.rfind(b"\n", start, start + MAX_LINE + 1) + 1):
            raise LimitError(f"a line is longer than {MAX_LINE // MIB} MiB, which is the limit.")
