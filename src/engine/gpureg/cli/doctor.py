"""`gpureg doctor`."""

import platform

import typer

commands = typer.Typer()

_PACKAGES = ("napari-gpureg", "numpy", "numba", "napari", "vtk", "distributed")


@commands.command()
def doctor() -> None:
    """Show what is installed and which backend is used, and check its kernels."""
    from importlib import metadata

    from gpureg.backends import select_backend
    from gpureg.backends.checks import all_cases, disagreement, quick_cases
    from gpureg.backends.threads import thread_count

    print(f"{'Python':14} {platform.python_version()} on {platform.system()} {platform.machine()}")
    for package in _PACKAGES:
        try:
            print(f"{package:14} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            print(f"{package:14} not installed")
    backend = select_backend("auto")
    print(f"{'Threads':14} {thread_count()}")
    print(f"{'Backend':14} {backend.name}: {backend.reason}")
    cases = all_cases() if backend.name == "cuda" else quick_cases()
    faults = {name: fault for name, case in cases.items() if (fault := disagreement(case, backend))}
    for name, fault in faults.items():
        print(f"{'FAILED':14} {name}: {fault}")
    verb = "agree with the CPU" if backend.name == "cuda" else "compile and run"
    print(f"{'Kernels':14} {len(cases) - len(faults)} of {len(cases)} checks {verb}")
    raise typer.Exit(1 if faults else 0)
