import tracemalloc

import pytest

from skdeblur import _limits, psf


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


@pytest.mark.parametrize(
    ("spec", "argument", "limit"),
    [
        ("gaussian:sigma=1500", "sigma", "4,097"),
        ("gaussian:fwhm=1e300", "fwhm", "4,097"),
        ("gaussian:2,radius=3000", "radius", "4,097"),
        ("gaussian:1e6,ndim=1", "sigma", "1,048,577"),
        ("gaussian:200,ndim=3", "sigma", "268,435,456"),
        ("motion:length=15000", "length", "4,097"),
        ("motion:length=15000,angle=30", "length", "4,097"),
        ("motion:length=1e7", "length", "4,097"),
        ("moffat:1000", "alpha", "4,097"),
        ("disk:3000", "radius", "4,097"),
        ("airy:3,rings=1e4", "radius", "4,097"),
        ("box:1x5000", "size", "4,097"),
        ("widefield:1.4,520,250x100,shape=1x9000x9000", "shape", "4,097"),
        ("widefield:1.4,520,1e7x100,shape=5", "voxel_size", "268,435,456"),
        ("confocal:1.4,520,250x100,sample_index=1.33,depth=1e9", "depth", "1,048,576"),
    ],
)
def test_a_psf_beyond_a_limit_is_refused_before_it_takes_memory(spec, argument, limit):
    build = psf.from_spec
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"With this {argument}.*the limit is {limit}"):
            build(spec)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


def test_wide_psfs_that_people_bring_are_built():
    assert psf.motion(4000).shape == (1, 4001)
    assert psf.gaussian(20_000, ndim=1).shape == (120_001,)
