"""The kernel families, by name. To add one, write it in `cpu` and in `cuda`, and list it here."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING


class Families:
    """`backend.filters` is the module `backends.<name>.filters`, imported on first use.

    A family's CPU module documents it and gives it its types. Its CUDA module has the same
    functions with the same arguments.
    """

    name: str

    if TYPE_CHECKING:
        from gpureg.backends.cpu import (
            correlation,
            cubic_sampling,
            currents,
            descriptors,
            draws,
            edges,
            elastic,
            fields,
            filters,
            fluid,
            histogram,
            intensities,
            lattice,
            mass_residual,
            multigrid,
            particles,
            points,
            sampling,
            search,
            spline,
            thin_plate,
            tiled_histogram,
            transport,
            vectors,
        )
    else:

        def __getattr__(self, family):
            if family.startswith("_") or find_spec(f"gpureg.backends.cpu.{family}") is None:
                raise AttributeError(f"there is no kernel family {family!r}")
            module = import_module(f"gpureg.backends.{self.name}.{family}")
            object.__setattr__(self, family, module)
            return module
