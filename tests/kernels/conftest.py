import pytest

from skdeblur._backend.kernels import threads


@pytest.fixture
def cores(monkeypatch):
    """Set the number of cores that the pool believes there are."""

    def pretend(count):
        monkeypatch.setattr(threads, "_cores", lambda: count)
        threads._pool.cache_clear()

    yield pretend
    threads._pool.cache_clear()
