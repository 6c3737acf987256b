"""Every CUDA kernel compiles for real devices, and agrees with the CPU when run on the host."""

import inspect
import pkgutil
import re
from importlib import import_module

import numpy as np
import pytest

from gpureg.backends import cpu
from gpureg.backends.checks import all_cases, disagreement
from gpureg.backends.cuda import __path__ as cuda_path
from gpureg.backends.cuda.launcher import COMPILE_OPTIONS, KERNEL_FOLDER, signatures, source
from host_cuda.arrays import events

FILES = sorted(file.stem for file in KERNEL_FOLDER.glob("*.cu"))
CASES = all_cases()


def module_names(path):
    return {module.name for module in pkgutil.iter_modules(path)}


def public_functions(module):
    return {
        name: list(inspect.signature(function).parameters)
        for name, function in inspect.getmembers(module, inspect.isfunction)
        if function.__module__ == module.__name__ and not name.startswith("_")
    }


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_the_cpu(name, cuda):
    assert disagreement(CASES[name], cuda) is None


def test_every_kernel_is_run_by_a_case(host_cuda):
    events.clear()
    for case in CASES.values():
        case(host_cuda, np.random.default_rng(0))
    assert [kernel for file in FILES for kernel in signatures(file) if not events[kernel]] == []


@pytest.mark.parametrize("family", sorted(module_names(cpu.__path__)))
def test_a_family_has_the_same_functions_on_both_backends(family):
    on_cpu = import_module(f"gpureg.backends.cpu.{family}")
    if family not in module_names(cuda_path):
        # Only helpers may go without a twin, and those hold no kernel.
        assert "@kernel" not in inspect.getsource(on_cpu)
        return
    on_cuda = import_module(f"gpureg.backends.cuda.{family}")
    assert public_functions(on_cpu).items() <= public_functions(on_cuda).items()


@pytest.mark.parametrize("architecture", ["sm_75", "sm_89", "sm_120"])
@pytest.mark.parametrize("file", FILES)
def test_nvrtc_compiles_without_spills(file, architecture):
    nvrtc = pytest.importorskip("cuda.bindings.nvrtc", reason="NVRTC is not made for this system")
    assert "#include" not in source(file)
    _, program = nvrtc.nvrtcCreateProgram(source(file).encode(), f"{file}.cu".encode(), 0, [], [])
    options = [*COMPILE_OPTIONS, f"--gpu-architecture={architecture}", "--ptxas-options=-v"]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    spills = re.findall(r"(\d+) bytes spill (?:stores|loads)", log.decode())
    assert len(spills) >= 2 * len(signatures(file)), log.decode()
    assert set(spills) == {"0"}, log.decode()
