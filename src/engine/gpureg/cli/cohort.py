"""`gpureg segment`, `template`, `features`, `classify` and `batch`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gpureg.cli import cohort_options as shared
from gpureg.cli import options
from gpureg.cli.cohort_options import study_command
from gpureg.errors import InputError

commands = typer.Typer()


@commands.command(cls=options.with_pairs("atlas"))
@study_command
def segment(
    output: options.OutputFolder,
    target: Annotated[Path | None, typer.Argument(help="The image to label.")] = None,
    atlas: Annotated[
        list[str] | None, typer.Option(metavar="IMAGE LABELS", help="An atlas; may be repeated.")
    ] = None,
    atlases: shared.Atlases = None,
    fusion: shared.Fusion = "weighted",
    extract_brain: Annotated[
        bool, typer.Option("--extract-brain", help="Fuse brain masks, and write the brain alone.")
    ] = False,
    leave_one_out: Annotated[
        bool, typer.Option("--leave-one-out", help="Score each atlas as the others label it.")
    ] = False,
    **study: Any,
) -> Any:
    """Label TARGET from many atlases."""
    from gpureg import cohort

    if bool(atlas) == bool(atlases):
        raise InputError("give either --atlas IMAGE LABELS for each atlas, or --atlases TABLE")
    if leave_one_out == (target is not None):
        raise InputError("give either a TARGET or --leave-one-out")
    sources: Any = atlases or atlas
    if target is None:
        return cohort.leave_one_out(sources, output, extract_brain=extract_brain, **study)
    return cohort.segment(
        target, sources, output, fusion=fusion, extract_brain=extract_brain, **study
    )


@commands.command()
@study_command
def template(
    subjects: shared.Subjects,
    output: options.OutputFolder,
    method: shared.Method = "iterative",
    rounds: shared.Rounds = 3,
    template: shared.TemplateFolder = None,
    **study: Any,
) -> Any:
    """Build an unbiased template, and map each subject into it."""
    from gpureg import cohort

    return cohort.template(
        subjects, output, method=method, rounds=rounds, template=template, **study
    )


@commands.command()
@study_command
def features(
    subjects: shared.Subjects,
    output: options.OutputFolder,
    kind: shared.Kind = None,
    template: shared.TemplateFolder = None,
    method: shared.Method = "iterative",
    rounds: shared.Rounds = 3,
    smoothing: shared.Smoothing = 4.0,
    atlases: shared.Atlases = None,
    fusion: shared.Fusion = "weighted",
    **study: Any,
) -> Any:
    """Measure grey matter by voxel, and by region where there are atlases or labels."""
    from gpureg import cohort

    return cohort.features(
        subjects, output, kind=kind, template=template, method=method, rounds=rounds,
        smoothing=smoothing, atlases=atlases, fusion=fusion, **study,
    )  # fmt: skip


@commands.command()
@study_command
def classify(
    subjects: Annotated[
        Path | None, typer.Argument(help="A table with the columns id, image and diagnosis.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="The folder for the results."),
    ] = None,
    kind: shared.Kind = None,
    features: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Use these features, and measure none.")
    ] = None,
    positive: Annotated[
        str | None, typer.Option(metavar="DIAGNOSIS", help="The one that patients have.")
    ] = None,
    folds: Annotated[int, typer.Option(metavar="N", help="For a table with no test set.")] = 5,
    compare: Annotated[
        tuple[Path, Path] | None,
        typer.Option(metavar="DIR DIR", help="Only do McNemar's test between two finished runs."),
    ] = None,
    template: shared.TemplateFolder = None,
    method: shared.Method = "iterative",
    rounds: shared.Rounds = 3,
    smoothing: shared.Smoothing = 4.0,
    atlases: shared.Atlases = None,
    fusion: shared.Fusion = "weighted",
    **study: Any,
) -> Any:
    """Tell two diagnoses apart with a linear SVM on grey matter."""
    from gpureg import cohort

    if compare is not None and subjects is None:
        return cohort.compare(*compare)
    if compare is not None or subjects is None or output is None:
        raise InputError("give either a table of subjects and -o DIR, or --compare DIR DIR")
    return cohort.classify(
        subjects, output, kind=kind, features=features, positive=positive, folds=folds,
        template=template, method=method, rounds=rounds, smoothing=smoothing, atlases=atlases,
        fusion=fusion, **study,
    )  # fmt: skip


@commands.command()
@study_command
def batch(
    pairs: Annotated[Path, typer.Argument(help="A table with the columns id, fixed and moving.")],
    output: options.OutputFolder,
    **study: Any,
) -> Any:
    """Register many pairs, and show the worst first."""
    from gpureg import cohort

    return cohort.batch(pairs, output, **study)
