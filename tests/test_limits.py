import pytest

from skdeblur import _limits


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:cpu,memory:/slurm/job_7", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("0::/seen/from/the/host", "memory.max"),
    ],
)
def test_the_memory_is_that_of_the_own_control_group(tmp_path, monkeypatch, line, file):
    monkeypatch.setattr(_limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(_limits, "_OWN_GROUPS", tmp_path / "own")
    (tmp_path / "own").write_text(line + "\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("12345\n")
    assert _limits.memory_size() == 12345
