"""Standard output."""

import os
import sys

from cpstream.core.wording import inert


def write_out(text: str) -> None:
    """As UTF-8 in any locale. A reader that stops early, as `head` does, is no error."""
    text = inert(text) if sys.stdout.isatty() else text
    try:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode(errors="backslashreplace"))
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
