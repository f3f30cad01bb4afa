import pytest

from cpstream.io.storage import folder
from cpstream.pipeline.job.run import Request, run
from tests.feeds import Site


class Watch(Site):
    """An output folder that follows any INPUT."""

    def read(self, *inputs, rebuild=False, **settings):
        request = Request(list(map(str, inputs)), str(self.out), self.settings | settings, rebuild=rebuild)
        return run(request, self.warnings.append)

    def stores(self, text):
        return any(text.encode() in path.read_bytes() for path in self.files())


@pytest.fixture
def watch(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "PAUSES", (0, 0, 0))
    return Watch(tmp_path)
