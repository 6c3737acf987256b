"""`gpureg register`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gpureg.cli import options
from gpureg.cli.process import end_strictly
from gpureg.cli.progress_bar import progress_bar
from gpureg.errors import InputError

commands = typer.Typer()


def _pairs(help: str) -> Any:
    return typer.Option(metavar="FIXED MOVING", help=help)


def _weights(of: str) -> Any:
    return typer.Option(metavar="W", help=f"The weight of each {of}, in the same order.")


@commands.command(cls=options.with_pairs("channel", "shape"))
def register(
    fixed: Annotated[Path, typer.Argument(help="The image or shape that stays in place.")],
    moving: Annotated[Path, typer.Argument(help="The image or shape that is brought to it.")],
    output: options.OutputFolder,
    stages: options.Stages = None,
    preset: options.PresetName = None,
    assignments: options.Assignments = None,
    fixed_mask: Annotated[Path | None, typer.Option(help="Match only inside this.")] = None,
    moving_mask: Annotated[Path | None, typer.Option(help="Match only inside this.")] = None,
    fixed_frame: Annotated[int | None, typer.Option(help="The frame of a series, from 0.")] = None,
    moving_frame: Annotated[int | None, typer.Option(help="The frame of a series, from 0.")] = None,
    use_channel: Annotated[
        str | None,
        typer.Option(
            metavar="CHANNELS",
            help="For images with channels, those to match: a number from 0 or a name, or several "
            "with weights, as in nuclei=1,actin=0.5. All are carried.",
        ),
    ] = None,
    fixed_channel: Annotated[
        str | None,
        typer.Option(
            metavar="CHANNELS", help="FIXED's channels, where they are not those of --use-channel."
        ),
    ] = None,
    axes: Annotated[
        str | None,
        typer.Option(
            metavar="LETTERS",
            help="What the axes are, the slowest first, such as zcyx, where a file does not say.",
        ),
    ] = None,
    init: Annotated[
        str | None,
        typer.Option(
            metavar="TRANSFORM",
            help="A transform file to start from; or landmarks:KIND, where KIND is rigid, "
            "similarity, affine or spline.",
        ),
    ] = None,
    channel: Annotated[
        list[str] | None,
        _pairs(
            "Further images or probability maps to match, in the linear stages, flow, ffd, asgd "
            "and currents."
        ),
    ] = None,
    channel_weight: Annotated[list[float] | None, _weights("--channel")] = None,
    channel_metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="The metric of each --channel, in the same order; by default, or with '', the "
            "stage's own.",
        ),
    ] = None,
    shape: Annotated[
        list[str] | None, _pairs("Surfaces, curves or points, for the linear stages and currents.")
    ] = None,
    shape_weight: Annotated[list[float] | None, _weights("--shape")] = None,
    landmarks: Annotated[
        tuple[Path, Path] | None,
        typer.Option(metavar="FIXED MOVING", help="Paired points, as a term in flow, ffd or asgd."),
    ] = None,
    space: Annotated[
        str | None,
        typer.Option(
            metavar="ras|lps", help="Override the space that shape and point files state."
        ),
    ] = None,
    backend: options.BackendName = "auto",
    device: options.Device = None,
    threads: options.Threads = None,
    seed: options.Seed = None,
    strict: options.Strict = False,
    quiet: options.Quiet = False,
) -> None:
    """Register MOVING to FIXED, and say whether the result can be trusted.

    They may be two images, two shapes (meshes, curves or points), or one image and one shape.
    """
    from gpureg.io.files import check_outputs
    from gpureg.run.api import prepare
    from gpureg.run.progress import Progress
    from gpureg.run.result import FILE_NAMES, WARPED_SHAPE

    paired = [path for pair in [*(channel or ()), *(shape or ()), landmarks or ()] for path in pair]
    inputs = [fixed, moving, fixed_mask, moving_mask, init, preset, *paired]
    outputs = [output / name for name in FILE_NAMES]
    check_outputs([*outputs, *output.glob(f"{WARPED_SHAPE}[0-9]*")], inputs)
    with progress_bar(hidden=quiet) as show:

        def on_progress(now: Progress) -> None:
            # Under `auto` the stages are known only once the first iteration has come.
            place = f"{now.position.stage + 1} of {len(run.preset.stages)}"
            show(
                now.fraction_done,
                f"{now.stage} ({place}), level {now.level + 1}, iteration {now.iteration + 1}: "
                f"{now.metric_name} {now.metric:.4g}, {now.seconds_left:.0f} s left",
            )

        run = prepare(
            fixed,
            moving,
            stages=stages,
            preset=preset,
            settings=options.parse_assignments(assignments),
            fixed_mask=fixed_mask,
            moving_mask=moving_mask,
            fixed_frame=fixed_frame,
            moving_frame=moving_frame,
            use_channel=use_channel,
            fixed_channel=fixed_channel,
            axes=axes,
            init=init,
            channels=_entries("channel", channel, weights=channel_weight, metrics=channel_metric),
            shapes=_entries("shape", shape, weights=shape_weight),
            landmarks=landmarks,
            space=space,
            backend=backend,
            device=device,
            threads=threads,
            seed=seed,
            on_progress=on_progress,
        )
        show(0, "looking at the pair (the first run compiles its kernels)")
        result = run.run()
        show(1, "writing the results")
        result.save(output)
    if not quiet:
        print(f"Backend: {result.backend.name} ({result.backend.reason})")
        for line in *result.choices, *result.decisions:
            print(line)
        folded = result.report["folding"]["folded_voxels"]
        print(f"Registered in {result.seconds:.1f} s with {folded} folded voxels; wrote {output}")
        print(f"Verdict: {result.verdict}")
    if strict and result.verdict.level != "good":
        end_strictly(f"the verdict is {result.verdict.level}")


def _entries(
    name: str,
    pairs: list[Any] | None,
    weights: list[float] | None,
    metrics: list[str] | None = None,
) -> list[Any]:
    pairs = pairs or []
    for noun, given in ("weights", weights), ("metrics", metrics):
        if given and len(given) != len(pairs):
            raise InputError(f"there are {len(pairs)} --{name} pairs but {len(given)} {noun}")
    columns: list[Any] = [weights or [1.0] * len(pairs), *([metrics] if metrics else [])]
    return [(*pair, *rest) for pair, *rest in zip(pairs, *columns, strict=True)]
