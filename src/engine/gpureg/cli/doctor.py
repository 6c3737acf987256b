"""`gpureg doctor`."""

from __future__ import annotations

import platform
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from gpureg.backends import Backend

commands = typer.Typer()

_PACKAGES = ("napari-gpureg", "numpy", "numba", "napari", "vtk", "distributed")
_CUDA_PACKAGES = ("cupy", "nvidia-cuda-nvrtc", "nvidia-cuda-runtime", "nvidia-cufft")


@commands.command()
def doctor(
    device: Annotated[int | None, typer.Option(metavar="N", help="The GPU to check.")] = None,
    benchmark: Annotated[
        bool, typer.Option("--benchmark", help="Also time the GPU against the CPU.")
    ] = False,
) -> None:
    """Show what is installed and which backend is used, and check its kernels and stages."""
    from gpureg.backends.selection import examine

    backend, is_unusable = examine(device)
    _show_versions()
    _show_hardware()
    _say("Backend", f"{backend.name}: {backend.reason}")
    if is_missed := backend.name == "cpu" and (is_unusable or device is not None):
        _say("FAILED", "the GPU cannot be used")
    has_passed = _check(backend)
    if benchmark and has_passed:
        _show_times(backend)
    raise typer.Exit(0 if has_passed and not is_missed else 1)


def _say(label: str, text: object) -> None:
    print(f"{label:14} {text}", flush=True)


def _show_versions() -> None:
    from importlib import metadata

    _say("Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}")
    for package in _PACKAGES:
        try:
            _say(package, metadata.version(package))
        except metadata.PackageNotFoundError:
            _say(package, "not installed")
    # Their names end in the CUDA version, and two CuPys at once are a common fault.
    found = {f"{package.name} {package.version}" for package in metadata.distributions()}
    for_cuda = sorted(text for text in found if text.replace("_", "-").startswith(_CUDA_PACKAGES))
    _say("CUDA packages", ", ".join(for_cuda) or "not installed")


def _show_hardware() -> None:
    import psutil

    from gpureg.backends import DeviceError
    from gpureg.backends.cuda import device
    from gpureg.backends.failures import Explaining
    from gpureg.backends.selection import device_count
    from gpureg.backends.threads import thread_count

    memory = psutil.virtual_memory()
    _say("Threads", thread_count())
    _say("Memory", f"{_gigabytes(memory.available)} free of {_gigabytes(memory.total)}")
    for number in range(device_count()):
        try:
            with Explaining(on_device=True):
                card, driver = device.describe(number), device.driver_version()
        except DeviceError as error:
            _say(f"GPU {number}", error.cause)
            continue
        capability = "compute capability {}.{}".format(*card.capability)
        facts = card.name, _gigabytes(card.memory), capability, f"driver for CUDA {driver}"
        _say(f"GPU {number}", ", ".join(facts))


def _check(backend: Backend) -> bool:
    from gpureg.backends.checks import all_cases, disagreement, quick_cases
    from gpureg.cli.trials import stage_fault
    from gpureg.methods.catalogue import METHOD_NAMES

    cases = all_cases() if backend.name == "cuda" else quick_cases()
    kernels = {name: partial(disagreement, case, backend) for name, case in cases.items()}
    if backend.name == "cpu":
        return _try_each("Kernels", kernels, "checks compile and run")
    _say("GPU memory", f"{_gigabytes(backend.free_memory() or 0)} free on GPU {backend.device}")
    _say("Checking", "the first time, compiling every kernel takes some minutes")
    stages = {stage: partial(stage_fault, stage, backend) for stage in METHOD_NAMES}
    kernels_pass = _try_each("Kernels", kernels, "checks agree with the CPU")
    return _try_each("Stages", stages, "tiny runs agree with the CPU") and kernels_pass


def _try_each(label: str, trials: Mapping[str, Callable[[], str | None]], success: str) -> bool:
    passed = 0
    for name, find_fault in trials.items():
        if fault := find_fault():
            _say("FAILED", f"{name}: {fault}")
        passed += not fault
    _say(label, f"{passed} of {len(trials)} {success}")
    return passed == len(trials)


def _show_times(backend: Backend) -> None:
    """A Markdown table."""
    from gpureg.backends import CPU
    from gpureg.cli.trials import TIMED_SHAPE, TIMED_STAGES, made_up_pair, seconds_to_register

    pair, has_card = made_up_pair(TIMED_SHAPE), backend.name == "cuda"
    print(f"\nSeconds to register a made-up pair of {' x '.join(map(str, TIMED_SHAPE))} voxels:\n")
    print("| Stages | CPU |" + " GPU | CPU / GPU |" * has_card)
    print("| --- | --- |" + " --- | --- |" * has_card)
    for stages in TIMED_STAGES:
        figures = [seconds_to_register(pair, stages, CPU)]
        if has_card:
            on_card = seconds_to_register(pair, stages, backend)
            figures += [on_card, figures[0] / on_card]
        print(f"| {stages} |", *(f"{figure:.2f} |" for figure in figures), flush=True)


def _gigabytes(size: int) -> str:
    return f"{size / 2**30:.1f} GB"
