import pytest

from tests.feeds import Site


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.delenv("CPSTREAM_NOTIFY", raising=False)
    return Site(tmp_path, window=1000)
