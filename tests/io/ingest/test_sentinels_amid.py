import polars as pl

from cpstream.io.ingest.parsing.sentinels import sentinels


def codes(values, usual):
    return [code for code, _ in sentinels(pl.Series(values), pl.Series(["a"] * len(values)), usual)]


def test_a_few_rows_keep_a_value_that_lies_amid_the_usual_readings():
    rows = [-200.0, -200.0, -120.0, -90.0, -60.0]
    assert codes(rows, [-450.0, -100.0, 0.0, 300.0, 900.0]) == []
    assert codes(rows, [-130.0, -100.0, 0.0, 300.0, 900.0]) == ["-200"]
