"""Call the command line in this process."""

from typing import NamedTuple

import pytest

from cpstream.ui.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def call(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, arguments)))
    return Outcome(stopped.value.code, *capsys.readouterr())
