import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {path: path.read_text(encoding="utf-8") for path in ROOT.glob("cpstream/*/**/*.py")}


def part_of(path):
    return path.relative_to(ROOT).parts[1]


def test_imports_run_in_the_order_that_the_manual_gives():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    order = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)))
    assert set(order) == {part_of(path) for path in SOURCES}
    for path, source in SOURCES.items():
        later = order[order.index(part_of(path)) + 1 :]
        assert not set(re.findall(r"from cpstream\.(\w+)", source)) & set(later), path


def test_only_the_flows_import_prefect():
    importers = [path for path, text in SOURCES.items() if re.search(r"(from|import) prefect", text)]
    assert {part_of(path) for path in importers} == {"flows"}
