"""Standard output."""

import os
import sys


def write_out(text: str) -> None:
    """As UTF-8 in any locale. A reader that stops early, as `head` does, is no error."""
    try:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode(errors="backslashreplace"))
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
