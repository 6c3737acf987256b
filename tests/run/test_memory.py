import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

import gpureg
from gpureg import InputError, Volume
from gpureg.io import limits
from gpureg.methods.catalogue import find_method
from gpureg.problem.inputs import Inputs
from gpureg.run import memory
from gpureg.run.preset import Preset

GIGABYTE = 10**9


def _texture(side):
    return ndimage.gaussian_filter(np.random.default_rng(0).random((side,) * 3, "f4"), 2)


@pytest.mark.parametrize("method", ["flow", "ffd", "asgd", "local-search", "transport"])
def test_the_estimate_is_near_what_a_run_takes(method):
    planned = find_method(method).settings().iterations
    brief = {f"{method}.iterations": (1,) * len(planned) if isinstance(planned, tuple) else 1}
    for side in 24, 100:  # the first run loads the kernels
        data = _texture(side + 1)
        pair = Volume(data[1:, 1:, 1:].copy()), Volume(data[1:, :-1, 1:].copy())
        tracemalloc.start()
        result = gpureg.register(*pair, stages=method, settings=brief, backend="cpu")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert 0.85 < memory.estimate_memory(result.inputs, result.preset) / peak < 1.5


def test_transport_on_thick_slices_counts_the_cubes_that_it_makes():
    thin, thick = (Volume(_texture(12), np.diag([1, 1, depth, 1])) for depth in (1, 8))
    needs = [memory.estimate_memory(Inputs(v, v), Preset.of("transport")) for v in (thin, thick)]
    assert 7 < needs[1] / needs[0] < 8


def test_a_job_that_will_not_fit_is_refused_with_a_way_out(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: GIGABYTE // 4)
    full = Volume(np.random.default_rng(0).integers(0, 255, (200, 200, 200), np.uint8))
    with pytest.raises(InputError, match=r"needs about \d+ MB.*250 MB is available.*voxels 1\.\d"):
        gpureg.prepare(full, full)
    # Each of the ways out works.
    memory.check_memory(Inputs(full, full), Preset.of("affine"))
    mask = np.zeros(full.grid.shape, bool)
    mask[50:120, 50:120, 50:120] = True
    memory.check_memory(Inputs(full, full, Volume(mask)), Preset.of("affine,flow"))


def test_a_result_or_a_file_that_will_not_fit_is_refused(monkeypatch):
    for module in memory, limits:
        monkeypatch.setattr(module, "available_memory", lambda: GIGABYTE)
    with pytest.raises(InputError, match=r"8\.6 GB.*--reference"):
        memory.check_resampling(Volume(np.ones((2, 2, 2))), gpureg.Grid((1024,) * 3))
    with pytest.raises(InputError, match=r"need 4\.3 GB of memory, and 1\.0 GB is available"):
        limits.check_array((1024,) * 3, 4)


def test_the_limits_lie_above_real_use(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 64 * GIGABYTE)
    limits.check_array((1024, 1024, 1024, 3), 8, limits.MAX_FILE_BYTES)
    with pytest.raises(InputError, match="the limit is"):
        limits.check_array((2049, 2048, 2048), 1)


@pytest.mark.parametrize(
    ("entry", "root", "limit", "usage", "stat"),
    [
        ("0::/job/step", "", "memory.max", "memory.current", "inactive_file"),
        ("4:memory:/job/step", "memory", "memory.limit_in_bytes", "memory.usage_in_bytes",
         "total_inactive_file"),
    ],
)  # fmt: skip
def test_a_containers_limit_counts(tmp_path, monkeypatch, entry, root, limit, usage, stat):
    (tmp_path / "own").write_text(f"3:cpu:/other\n{entry}\n")
    for group, most in ("job", "5000"), ("job/step", "max"):
        (folder := tmp_path / root / group).mkdir(parents=True)
        (folder / limit).write_text(f"{most}\n")
        (folder / usage).write_text("3000\n")
        (folder / "memory.stat").write_text(f"anon 2500\n{stat} 500\n")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
    assert limits.available_memory() == 2500
