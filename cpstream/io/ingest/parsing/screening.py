"""Take out the cells that are no readings: codes for none, and those that a quality column marks as bad."""

from shlex import quote

import numpy as np
import polars as pl

from cpstream.io.ingest.layout import Layout
from cpstream.io.ingest.messages import Warn, listed
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.parsing import quality
from cpstream.io.ingest.parsing.numbers import declared
from cpstream.io.ingest.parsing.sentinels import sentinels


def screened(
    read: list[pl.Series], frame: pl.DataFrame, series: pl.Series, layout: Layout, warn: Warn
) -> list[pl.Series]:
    """No warning names a file or a count, so that each is said once for the feed."""
    values, found = {cells.name: cells for cells in read}, dict[str, list[str]]()
    unused = (name for name in frame.columns if name not in values and name not in layout.required)
    flags = [name for name in unused if names.may_grade(name) or declared(layout.options, name, False)]
    for flag in flags:
        graded = values.keys() & quality.graded(flag, flags, frame.columns)
        if graded and len(bad := _bad_rows(frame[flag], layout, warn)):
            values |= {name: values[name].clone().scatter(bad, None) for name in graded}
    for name, numbers in values.items():
        if "none" not in declared(layout.options, name):
            if codes := list(sentinels(numbers, series, layout.usual.get(name, ()))):
                values[name] = numbers.clone().scatter(np.concatenate([rows for _, rows in codes]), None)
            for code in dict(codes):
                found.setdefault(code, []).append(name)
    for code, having in found.items():
        warn(
            f"{code} in {listed(having, 4)} is taken for no reading, and counts as missing. "
            f"To keep it, give --missing {'none' if having[1:] else quote(f'{having[0]}=none')}"
        )
    return list(values.values())


def _bad_rows(cells: pl.Series, layout: Layout, warn: Warn) -> pl.Series:
    name, own, keep = cells.name, quality.codes_in(cells), f"--missing {quote(f'{cells.name}=none')}"
    codes = list(dict.fromkeys([*layout.usual.get(name, ()), *own.values()]))
    bad: set[str] | None = set(map(quality.as_code, declared(layout.options, name, False))) - {"none"}
    if codes and not bad and "none" not in declared(layout.options, name):
        if (bad := quality.bad_codes(name, codes)) and not bad.isdisjoint(own.values()):
            warn(f"readings that {name!r} marks as bad count as missing. To keep them, give {keep}")
        elif bad is None and names.is_quality(name) and (codes[1:] or cells.has_nulls()):
            warn(
                f"the codes of the quality column {name!r} are not known, so all readings are kept. "
                f"Name each bad one, as in --missing {quote(f'{name}={codes[-1]}')}, or give {keep}"
            )
    return cells.cast(pl.String).is_in([text for text, code in own.items() if code in (bad or ())]).arg_true()
