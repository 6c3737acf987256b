"""`segment` and leave-one-out, on phantoms and on manual labels."""

import threading
import tracemalloc

import numpy as np
import pytest

import gpureg
import phantoms
from cohort import studies
from cohort.studies import QUICK, QUICK_WORDS, rows_of, table
from gpureg import InputError, Volume, cohort
from gpureg.cli import main
from gpureg.cohort.bias import without_bias
from gpureg.cohort.segmentation.atlases import FUSIONS
from gpureg.quality.measures.overlap import mean_dice


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("Müller 脑 (1)")
    table(folder / "atlases.csv", studies.subjects(folder, 5))
    studies.subject(folder, "target", studies.bend(9))
    return folder


@pytest.fixture
def segment(folder, tmp_path):
    def run(target=folder / "target.nii.gz", atlases=folder / "atlases.csv", **options):
        options = {**QUICK, "store": folder / "store", **options}
        return cohort.segment(target, atlases, tmp_path / "out", **options)

    return run


def atlas(folder, number):
    return folder / f"s{number}.nii.gz", folder / f"s{number}_labels.nii.gz"


@pytest.mark.parametrize("fusion", FUSIONS)
def test_each_fusion_finds_the_structures(segment, folder, fusion):
    done, truth = segment(fusion=fusion), gpureg.read(folder / "target_labels.nii.gz")
    assert done.labels.grid == truth.grid
    assert mean_dice(truth.data, done.labels.data) > 0.93
    assert 0.2 <= done.confidence.data.min() < 0.9 < np.median(done.confidence.data) <= 1.0001
    areas = {
        int(row["label"]): float(row["area_mm2"]) for row in rows_of(done.folder / "volumes.csv")
    }
    assert areas == done.volumes
    assert areas == {i: np.sum(done.labels.data == i) * 1.5**2 for i in studies.CENTRES}


def test_the_best_atlas_is_the_one_most_like_the_target(segment, folder):
    done = segment(folder / "s3.nii.gz", fusion="best")
    assert rows_of(done.folder / "similarity.csv")[0]["atlas"] == "s3"
    assert np.array_equal(done.labels.data, gpureg.read(folder / "s3_labels.nii.gz").data)


def test_volumes_in_3d_whatever_the_storage_order(segment, tmp_path):
    studies.subjects(tmp_path, 3, studies.SOLID)
    target, truth = (gpureg.read(f).reorder((2, 0, 1), (1, 0, 1)) for f in atlas(tmp_path, 2))
    image, labels = map(gpureg.read, atlas(tmp_path, 0))
    done = segment(target, [(image, labels.reorder((1, 0, 2))), atlas(tmp_path, 1)])
    assert mean_dice(truth.data, done.labels.data) > 0.85
    assert done.volumes[70] == pytest.approx(np.sum(truth.data == 70) * 2.6**3, rel=0.15)


def test_brain_masks_extract_the_brain(segment, tmp_path):
    def head(name, mapping):
        points = mapping(studies.FLAT.points())
        brain, distance = studies.brain_at(points), np.linalg.norm(points / (0.85, 1, 1), axis=-1)
        image = brain + 200 * (np.abs(distance - 37) < 2)
        gpureg.write(Volume(image, studies.FLAT), tmp_path / f"{name}.nii")
        gpureg.write(Volume((brain > 0) * np.uint8(255), studies.FLAT), tmp_path / f"{name}_m.nii")
        return brain

    brain, *_ = (head(name, studies.bend(seed)) for seed, name in enumerate("tabc"))
    atlases = [(tmp_path / f"{name}.nii", tmp_path / f"{name}_m.nii") for name in "abc"]
    done = segment(tmp_path / "t.nii", atlases, extract_brain=True)
    assert done.volumes == {1: pytest.approx(np.sum(brain > 0) * 1.5**2, rel=0.02)}
    assert np.abs(gpureg.read(done.folder / "brain.nii.gz").data - brain).mean() < 0.5


@pytest.mark.parametrize("grid", [studies.FLAT, studies.SOLID], ids=["2D", "3D"])
def test_n4_removes_shading(grid):
    points = grid.points()
    plain = 100.0 * (phantoms.head(points) > 40)
    shaded = plain * np.exp(points[..., 0] / 120)
    corrected = without_bias(Volume(shaded, grid)).data
    assert corrected[plain > 0].std() < shaded[plain > 0].std() / 5
    assert corrected[plain > 0].mean() == pytest.approx(100, rel=0.03)


def test_n4_is_applied_and_its_image_written(segment, folder):
    done = segment(atlases=[atlas(folder, 0)], n4=True)
    expected = without_bias(gpureg.read(folder / "target.nii.gz"))
    assert np.array_equal(gpureg.read(done.folder / "corrected.nii.gz").data, expected.data)


def test_bad_atlases_are_reported_and_the_rest_go_on(segment, folder, tmp_path):
    (tmp_path / "cut.nii.gz").write_bytes(atlas(folder, 0)[0].read_bytes()[:500])
    studies.subject(tmp_path, "solid", studies.bend(0), studies.SOLID)
    bad = [
        (tmp_path / "cut.nii.gz", atlas(folder, 0)[1]),
        (tmp_path / "solid.nii.gz", tmp_path / "solid_labels.nii.gz"),
        atlas(folder, 3)[:1] * 2,
    ]
    good = [atlas(folder, 1), atlas(folder, 2)]
    done = segment(atlases=bad + good)
    labels = done.labels.data
    assert set(done.failures) == {"atlas cut", "atlas solid", "atlas s3"}
    assert "no label map" in done.failures["atlas s3"]
    assert len(rows_of(done.folder / "failures.csv")) == 3
    assert np.array_equal(segment(atlases=good[::-1]).labels.data, labels)
    assert not (done.folder / "failures.csv").exists()


def test_a_cancelled_run_keeps_earlier_results_and_resumes(segment, tmp_path):
    store, cancel = tmp_path / "store", threading.Event()
    earlier = segment().labels.data

    def on_progress(fraction, text):
        if text == "Registering the atlases: 2 of 5 done" and fraction > 0.45:
            cancel.set()

    with pytest.raises(cohort.Cancelled):
        segment(store=store, fusion="best", on_progress=on_progress, cancel=cancel)
    kept = studies.stored(store)
    assert len(kept) == 2
    assert np.array_equal(gpureg.read(tmp_path / "out" / "labels.nii.gz").data, earlier)
    assert not list((tmp_path / "out").glob(".*"))
    assert np.array_equal(segment(store=store).labels.data, earlier)
    assert kept.items() < studies.stored(store).items()


def test_memory_grows_by_the_label_maps_alone(segment, tmp_path):
    grid = phantoms.centred_grid((300, 320), 0.27)
    studies.subjects(tmp_path, 2, grid)
    image, labels = atlas(tmp_path, 1)
    small = gpureg.read(labels)
    gpureg.write(small.with_data((small.data % 251).astype(np.uint8)), labels)
    settings = {**QUICK["settings"], "flow.iterations": (2,)}

    def peak(count):
        tracemalloc.start()
        segment(tmp_path / "s0.nii.gz", [(image, labels)] * count, settings=settings)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(12) - peak(2) < 10 * grid.size


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"fusion": "mean"}, "fusion"),
        ({"target": "absent.nii"}, "target"),
        ({"target": Volume(np.ones((9, 9)))}, "target"),
        ({"atlases": []}, "atlases"),
        ({"workers": 0}, "workers"),
        ({"workers": 1, "scheduler": "tcp://127.0.0.1:1"}, "workers"),
    ],
)
def test_refusals_name_their_field(segment, options, field):
    with pytest.raises(InputError) as refusal:
        segment(**options)
    assert refusal.value.field == field


def test_an_input_is_never_replaced(folder, tmp_path):
    (tmp_path / "labels.nii.gz").write_bytes(atlas(folder, 0)[1].read_bytes())
    with pytest.raises(InputError, match="also an input"):
        cohort.segment(
            folder / "s1.nii.gz", [(folder / "s0.nii.gz", tmp_path / "labels.nii.gz")], tmp_path
        )


def test_the_command_gives_the_functions_labels(segment, folder, tmp_path, capsys):
    atlases = [str(word) for number in range(5) for word in ("--atlas", *atlas(folder, number))]
    words = ["segment", str(folder / "target.nii.gz"), *atlases, "--fusion", "staple"]
    with pytest.raises(SystemExit) as ending:
        main([*words, "-o", str(tmp_path / "cli"), *QUICK_WORDS])
    assert ending.value.code == 0
    assert "Labelled 3 structures" in capsys.readouterr().out
    labels = gpureg.read(tmp_path / "cli" / "labels.nii.gz")
    assert np.array_equal(labels.data, segment(fusion="staple").labels.data)


def test_leave_one_out_scores_each_atlas_without_itself(segment, folder, tmp_path):
    atlases = [atlas(folder, number) for number in range(3)]
    done = cohort.leave_one_out(atlases, tmp_path / "scores", store=folder / "store", **QUICK)
    truth = gpureg.read(atlases[0][1]).data == 70
    found = segment(atlases[0][0], atlases[1:], fusion="vote").labels.data == 70
    rows = [row for row in rows_of(done.folder / "dice_by_subject.csv") if row["label"] == "70"]
    dice = 2 * np.sum(truth & found) / (truth.sum() + found.sum())
    assert float(rows[0]["vote"]) == pytest.approx(dice, abs=1e-4)
    assert done.dice["vote"][70] == pytest.approx(np.mean([float(r["vote"]) for r in rows]), 1e-3)


def test_every_fusion_beats_the_best_atlas_on_real_slices(data, tmp_path):
    files = [data / "brains-2d" / f"sub{number:02}" for number in range(5, 11)]
    atlases = [(f"{file}_t1.nii.gz", f"{file}_labels.nii.gz") for file in files]
    options = {**QUICK, "settings": {**QUICK["settings"], "flow.iterations": (40, 25, 10)}}
    dice = cohort.leave_one_out(atlases, tmp_path, **options).dice
    means = {fusion: np.mean(list(by_label.values())) for fusion, by_label in dice.items()}
    assert min(means["weighted"], means["staple"], means["vote"]) > means["best"]
