"""The page on models names every one of them, and its examples print what they show."""

import doctest
from pathlib import Path

from cpstream import ChangepointDetector
from cpstream.engine.models import REGISTRY

PAGE = (Path(__file__).parents[3] / "docs" / "models.md").read_text(encoding="utf-8")


def test_every_model_is_listed():
    assert [name for name in REGISTRY if f"\n| `{name}` |" not in PAGE] == []


def test_examples_print_what_they_show():
    text = PAGE.replace("\n```\n", "\n\n") + ChangepointDetector.__doc__
    examples = doctest.DocTestParser().get_doctest(
        text, {"ChangepointDetector": ChangepointDetector}, "models.md", None, 0
    )
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert attempted
    assert not failed
