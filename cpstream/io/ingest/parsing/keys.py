"""Key columns as text, and the names of series."""

import re
import unicodedata
from collections.abc import Sequence

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest.layout import EDITION
from cpstream.io.ingest.messages import Warn, quiet

BLANK = "(blank)"  # the key of rows that have none


def as_key(
    cells: pl.Series, warn: Warn = quiet, is_padded: bool = False, edition: int = EDITION
) -> pl.Series:
    """Spelt alike whatever the file's format: 7.0 is 7, and neither spaces nor the form of accents count."""
    try:
        text = cells.cast(pl.String)
    except pl.exceptions.PolarsError:
        raise InputError(
            f"the column {cells.name!r} is of type {cells.dtype}, and cannot be a key."
        ) from None
    written = text.unique().to_list()
    tidy = [_tidy(key or "", cells.dtype.is_float() or edition > 2) for key in written]
    spaced = [key for key in written if key and key.strip() not in (key, "")]
    known = set(written)
    # Where all cells are padded, spaces matter only if a key is also written without them.
    if spaced := sorted(key for key in spaced if not is_padded or key.strip() in known):
        warn(
            f"spaces around a key do not count, so {spaced[0]!r} in {cells.name!r} "
            f"is read as {spaced[0].strip()!r}."
        )
    return text if tidy == written else text.replace_strict(written, tidy, return_dtype=pl.String)


def _tidy(key: str, as_number: bool) -> str:
    key = unicodedata.normalize("NFC", key).replace("\u00a0", " ").strip()
    return (re.sub(r"^(-?[0-9]+)[.,](00?|0{4,})$", r"\1", key) if as_number else key) or BLANK  # not 1,000


def series_names(prefix: str | None, keys: Sequence[pl.Series], n_rows: int) -> pl.Series:
    """The file's name, if it counts, and the keys, joined by slashes."""
    if not keys:
        return pl.Series([prefix or "all"]).new_from_index(0, n_rows)
    if len(keys) == 1 and not prefix:
        return keys[0]
    table = pl.DataFrame(keys)
    joined = pl.concat_str(*[pl.lit(prefix)] * bool(prefix), pl.all(), separator="/")
    if sum(key.str.contains("/", literal=True).any() for key in keys) > 1:
        distinct = table.unique().select(joined).to_series()
        if len(shared := distinct.filter(distinct.is_duplicated())):
            raise InputError(f"two series would be named {shared[0]!r}. Give --series in another order.")
    return table.select(joined).to_series()
