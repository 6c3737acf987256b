"""`transport`: coarse to fine, with the figures that say how near the optimum the map is."""

from collections.abc import Iterator

from gpureg.backends import Array
from gpureg.errors import warn
from gpureg.methods.method import Controls, Memory, Method, Step, Workload
from gpureg.methods.transport.curl_flow import curl_flow
from gpureg.methods.transport.densities import Densities
from gpureg.methods.transport.mapping import Mapping, Measures
from gpureg.methods.transport.newton import newton
from gpureg.methods.transport.polish import polish
from gpureg.methods.transport.preparation import prepare, working_voxels
from gpureg.methods.transport.settings import TransportSettings
from gpureg.methods.transport.staggered import refined
from gpureg.problem.problem import Problem

CURL_TOLERANCE = 1e-3

# About half of a level's time has gone after this many iterations.
_HALFWAY = 5
# Measured peaks. That of `newton` is in its polishing.
_BYTES_A_VOXEL = {"newton": 160, "curl-flow": 280}


def transport(problem: Problem, controls: Controls[TransportSettings]) -> Iterator[Step]:
    levels = prepare(problem, controls).pyramid()
    sizes, start = [level.grid.size for level in levels], None
    for index, level in enumerate(levels):
        is_finest = level is levels[-1]
        for iteration, mapping in enumerate(_improve(level, start, controls, is_finest)):
            share = (iteration + 1) / (iteration + 1 + _HALFWAY)
            done = (sum(sizes[:index]) + share * sizes[index]) / sum(sizes)
            yield _step(problem, mapping, index, iteration, done, converged=False)
            if iteration >= controls.current().iterations:
                break
        if not is_finest:
            start = refined(problem.backend, mapping.faces, levels[index + 1].grid.shape)
    if shortfall := _shortfall(mapping.measures, controls.current(), iteration):
        warn(f"transport did not converge: {shortfall}")
    yield _step(problem, mapping, index, iteration + 1, 1.0, converged=not shortfall)


def _improve(
    level: Densities, start: Array | None, controls: Controls[TransportSettings], is_finest: bool
) -> Iterator[Mapping]:
    if controls.current().solver == "curl-flow":
        yield from curl_flow(level, start)
        return
    for mapping in newton(level, start):
        yield mapping
    if is_finest:
        polished = polish(mapping, controls.current().tolerance)
        del mapping  # seven images, which a better map sets free
        yield from polished


def _step(
    problem: Problem, mapping: Mapping, level: int, iteration: int, done: float, converged: bool
) -> Step:
    cost = mapping.cost()
    figures = {
        "mean curl": mapping.measures.mean_curl,
        "mass residual": mapping.measures.bare_residual,
        "wasserstein distance": cost**0.5,
        "converged": float(converged),
    }
    whole = problem.corrected_by(mapping.spatial_map())
    return Step(level, iteration, "transport cost", cost, done, whole, figures)


def _shortfall(measures: Measures, settings: TransportSettings, iterations: int) -> str:
    """What keeps the map from counting as optimal, and what to try; empty if nothing does."""
    if not measures.bare_residual <= settings.tolerance:
        fault = (
            f"{measures.bare_residual:.1%} of the mass is misplaced, "
            f"and the tolerance is {100 * settings.tolerance:g}%"
        )
    elif not measures.mean_curl <= CURL_TOLERANCE:
        fault = f"the mean curl is {measures.mean_curl:.2g}, and should be under {CURL_TOLERANCE}"
    else:
        return ""
    if iterations >= settings.iterations:
        return f"{fault}. Raise transport.iterations"
    if settings.solver == "curl-flow":
        return f"{fault}. Try transport.solver=newton"
    return f"{fault}. Check that both images show the same matter, or raise transport.smoothing"


def _memory(settings: TransportSettings, load: Workload) -> Memory:
    voxels = working_voxels(load.region, settings.voxel_size)
    return Memory(voxels * _BYTES_A_VOXEL[settings.solver], kept=voxels * 12)


TRANSPORT = Method(
    "Optimal mass transport, for pairs that keep their mass but not their brightness.",
    TransportSettings,
    transport,
    reads=frozenset({"images"}),
    memory=_memory,
    cost=20,
)
