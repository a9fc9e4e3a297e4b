import pytest

from fdrsafe.check import _repetition


@pytest.fixture
def runs(monkeypatch):
    """The source, settings and results of each repetition."""
    seen, run = [], _repetition.run

    def spy(source, settings, **options):
        seen.append((source, settings, *run(source, settings, **options)))
        return seen[-1][2:]

    monkeypatch.setattr(_repetition, "run", spy)
    return seen
