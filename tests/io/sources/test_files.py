import pytest

from cpstream import InputError
from cpstream.pipeline.job.listing import Request, list_feed

NAMES = [
    "a/p-10.csv",
    "a/p-2.csv",
    "a/_SUCCESS",
    "a/.hidden.csv",
    "_tmp/x.csv",
    "b/c/q [1].csv",
    "out/segments/s.parquet",
]


@pytest.fixture
def feed(tmp_path):
    for name in NAMES:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("x\n1\n")
    (tmp_path / "b/circle").symlink_to(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("inputs", "names"),
    [
        ([""], ["a/p-2.csv", "a/p-10.csv", "b/c/q [1].csv"]),
        (["a", "a/p-2.csv"], ["p-2.csv", "p-10.csv"]),
        (["*/p-?.csv"], ["a/p-2.csv"]),
        (["b/c/q [1].csv"], ["q [1].csv"]),
    ],
)
def test_partitions_are_listed_once_in_natural_order_and_never_from_the_output(feed, inputs, names):
    listing = list_feed(Request([f"{feed}/{given}" for given in inputs], str(feed / "out")))
    assert [listed.partition.name for listed in listing.listed] == names


@pytest.mark.parametrize(
    ("given", "message"), [("gone.csv", "no such file"), ("*.tsv", "no data file"), ("ftp://x", "s3://")]
)
def test_inputs_that_are_not_there_are_named(feed, monkeypatch, given, message):
    monkeypatch.chdir(feed)
    with pytest.raises(InputError, match=message):
        list_feed(Request([str(given)], "tables"))
