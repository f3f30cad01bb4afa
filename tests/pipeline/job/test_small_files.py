"""Small CSV files that are parsed together give what each gives alone."""

import polars as pl
import pytest

from cpstream.io.ingest import together
from cpstream.io.storage.locations import open_folder
from cpstream.pipeline.job import admitting
from cpstream.pipeline.store.state import existing_manifest, read_index
from tests.feeds import Site, assert_same, fleet, slices

PARTS = slices(fleet(400), 40)
ODDITIES = {
    "none": lambda text: text,
    "line ends": lambda text: text.replace("\n", "\r\n"),
    "unfinished": lambda text: text[:-30],
    "blank line": lambda text: text.replace("\n", "\n\n", 3),
    "quotes": lambda text: text.replace("fan", '"fan"'),
    "spaces": lambda text: text.replace("fan", "fan "),
    "new column": lambda text: text.replace("pressure", "torque"),
    "stray": lambda text: text + "2025-01-02T00:00:00,fan,ERR,1\n",
    "no time": lambda text: text + ",fan,1,1\n",
    "sentinel": lambda text: text + "2025-01-02T00:00:00,fan,999,1e5\n",
    "clock set back": lambda text: text + "2025-01-02T02:59:00,fan,50,1e5\n2025-01-02T02:00:00,fan,50,1e5\n",
    "offset": lambda text: text.replace(".000000,", "+01:00,"),
    "short and long lines": lambda text: text + "2025-01-02T00:00:00,fan,1\n2025-01-02T00:01:00,fan,1,2,3\n",
}


def assert_as_alone(site, monkeypatch):
    """Gives the number of files that were not parsed together."""

    def outcome():
        site.warnings.clear()
        summary, folder = site.run(), open_folder(site.out)
        partitions = read_index(folder, existing_manifest(folder)).partitions
        return site.tables(), partitions.rows(), summary.n_rows_read, summary.set_aside, [*site.warnings]

    alone, read = [], admitting._read
    monkeypatch.setattr(admitting, "_read", lambda *given: alone.append(given) or read(*given))
    (tables, *facts), n_alone = outcome(), len(alone)
    monkeypatch.setattr(together, "_FEWEST", 10**9)
    site.out = site.root / "alone"
    expected, *expected_facts = outcome()
    assert_same(tables, expected)
    assert facts == expected_facts
    return n_alone


@pytest.mark.parametrize("oddity", ODDITIES)
def test_an_odd_file_is_read_alone(site, monkeypatch, oddity):
    paths = [site.put(f"{number}.csv", part) for number, part in enumerate(PARTS)]
    paths[27].write_bytes(ODDITIES[oddity](paths[27].read_text()).encode())
    assert assert_as_alone(site, monkeypatch) <= (0 if oddity in ("none", "line ends") else 10)


@pytest.mark.parametrize(
    ("name", "settings", "columns"),
    [
        ("{}.csv", {"each": True}, []),
        ("{}.csv", {"per_file": True}, []),
        ("line={}/part.csv", {"series": ["line", "sensor"]}, []),
        ("{}.csv", {}, [pl.col("time").dt.epoch("s")]),
        ("{}.csv", {}, [pl.col("time").dt.epoch("s") % 10**5 / 7]),
        ("{}.csv", {}, [pl.lit("ok").alias("note"), pl.when(pl.col("flow") > 49).then("flow")]),
    ],
    ids=["each", "per file", "hive", "epochs", "numbers", "text and empty cells"],
)
def test_other_layouts(tmp_path, monkeypatch, name, settings, columns):
    site = Site(tmp_path, **settings)
    for number, part in enumerate(PARTS):
        site.put(name.format(number), part.with_columns(columns))
    assert assert_as_alone(site, monkeypatch) == 0
