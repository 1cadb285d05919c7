import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _snippets_write_to_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
