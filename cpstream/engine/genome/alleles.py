"""Allele balance, as a column beside the copy ratio."""

import re


def is_baf(name: str) -> bool:
    """Whether a column is the frequency of the B allele."""
    return bool(re.fullmatch(r"m?baf|b.?allele.?freq(uency)?", name, re.IGNORECASE))
