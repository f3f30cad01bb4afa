"""The sentences of the tables, which name their column."""

from cpstream.core.wording import duration, number


def break_summary(column: object, detail: str) -> str:
    return f"{'column ' if isinstance(column, int) else ''}{column}: {detail}"


def episode_summary(kind: str, column: object, n_rows: int, peak: float, usual: float, is_timed: bool) -> str:
    """`is_timed` says that the series' times are timestamps."""
    if kind == "silence":
        say = duration if is_timed else number
        return f"no rows for {say(peak)}, where {say(usual)} is usual"
    rows = f"{n_rows:,} row{'s' * (n_rows != 1)}"
    if kind == "dropout":
        return break_summary(column, f"no value for {rows}")
    return break_summary(column, f"spike to {number(peak)} from {number(usual)}, for {rows}")
