"""Sizes past which a file is refused, before it can exhaust memory or time."""

from cpstream.core.errors import InputError

MIB = 2**20
MAX_COLUMNS = 20_000
MAX_LINE = 4 * MIB
MAX_UNPACKED = 64 * 1024 * MIB  # of text, which is read block by block
MAX_WHOLE = 2 * 1024 * MIB  # of formats that must be unpacked in memory
MAX_SHEET_CELLS = 50_000_000
# Readings shrink by 5 to 50 when packed. Any ratio passes while the content is small.
MAX_RATIO, SMALL = 500, 32 * MIB


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"it has {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Save it with a row per reading and a key column, and give --series."
        )


def check_unpacked(size: int, packed: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"it unpacks to over {limit // MIB:,} MiB, which is the limit. Split it.")
    if size > max(SMALL, MAX_RATIO * packed):
        raise InputError(
            f"it unpacks to over {MAX_RATIO} times its size, which is the limit. Unpack it first."
        )


def check_lines(text: bytes) -> None:
    start = 0
    while start + MAX_LINE < len(text):
        if not (start := text.rfind(b"\n", start, start + MAX_LINE + 1) + 1):
            raise InputError(f"a line is longer than {MAX_LINE // MIB} MiB, which is the limit.")
