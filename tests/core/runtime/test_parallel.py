import threading

import pytest

from cpstream.core.runtime.parallel import each


def test_nested_calls_keep_their_order_and_start_no_more_threads():
    def inner(k):
        return each(lambda j: (k, j, threading.get_ident()), range(3))

    for k, results in enumerate(each(inner, range(4))):
        assert [result[:2] for result in results] == [(k, 0), (k, 1), (k, 2)]
        assert len({result[2] for result in results}) == 1


def test_an_error_reaches_the_caller_and_frees_the_threads():
    with pytest.raises(ZeroDivisionError):
        each(lambda k: 1 / k, [1, 0, 2])
    assert threading.get_ident() not in each(lambda _: threading.get_ident(), range(2))
