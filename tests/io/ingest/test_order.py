import re
from pathlib import Path

from cpstream.io import ingest

ORDER = ["messages", "partitions", "layout", "notation", "formats", "parsing", "corrections", "depths"]
ORDER += ["genomes", "guesses", "rows", "together"]


def test_imports_run_one_way():
    root = Path(ingest.__file__).parent
    for path in set(root.rglob("*.py")) - {root / "__init__.py"}:
        place = ORDER.index(path.relative_to(root).parts[0].removesuffix(".py"))
        imported = re.findall(r"from cpstream\.io\.ingest\.(\w+)", path.read_text(encoding="utf-8"))
        assert set(imported) <= set(ORDER[: place + 1]), path
