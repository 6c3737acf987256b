"""`flow.axis` and `flow.symmetric`."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpureg
import phantoms
from gpureg import InputError, Volume

OBLIQUE = Rotation.from_rotvec((20, -15, 25), degrees=True).as_matrix()
PLANE = phantoms.centred_grid((80, 88), 1.0)
GRIDS = {
    "plain": phantoms.centred_grid(),
    "permuted and flipped": phantoms.centred_grid(linear=np.eye(3)[:, (2, 0, 1)] * (1, -1, -1)),
    "oblique": phantoms.centred_grid(linear=OBLIQUE[:, (1, 2, 0)]),
    "thick": phantoms.centred_grid((40, 44, 14), (2, 2, 5.5)),
    "2D": PLANE,
}
SYMMETRIC = {"flow.symmetric": True}


def bump(points):
    return np.exp(-(points**2).sum(axis=-1, keepdims=True) / (2 * 14**2))


@pytest.mark.parametrize(
    ("name", "axis", "symmetric"),
    [
        ("plain", "j", False),
        ("permuted and flipped", "i", False),
        ("permuted and flipped", "k", False),
        ("oblique", "j", False),
        ("oblique", "k", True),
        ("thick", "i", False),
        ("2D", "i", False),
    ],
)
def test_nothing_moves_off_the_files_voxel_axis(name, axis, symmetric):
    grid, index = GRIDS[name], "ijk".index(axis)
    direction = grid.affine[:3, index] / grid.spacing[index]

    def distorted(points):
        return points + 4 * bump(points) * direction

    fixed, moving = phantoms.pair(distorted, grid, PLANE if name == "2D" else GRIDS["plain"])
    settings = {"flow.axis": axis, "flow.symmetric": symmetric}
    transform = gpureg.register(fixed, moving, stages="flow", settings=settings).transform
    points = grid.points().reshape(-1, 3)
    assert np.abs(np.cross(transform.map_points(points) - points, direction)).max() < 1e-3
    assert phantoms.mean_error(transform, distorted, fixed) < 0.4


def test_the_axis_through_a_single_slice_is_refused():
    with pytest.raises(InputError, match="not in the image's plane"):
        gpureg.register(*phantoms.pair(grid=PLANE), stages="flow", settings={"flow.axis": "k"})


def shrunk(points):
    return points * (1 + 0.15 * bump(points))


def noisy_pair(grid):
    rng = np.random.default_rng(0)
    return [
        Volume(image.data + (image.data > 0) * rng.normal(0, 4, grid.shape), grid)
        for image in phantoms.pair(shrunk, grid)
    ]


@pytest.mark.parametrize("name", ["plain", "2D"])
def test_a_swap_gives_the_inverse_and_the_same_change_of_volume(name):
    pair = noisy_pair(grid := GRIDS[name])
    core = np.linalg.norm(grid.points(), axis=-1) < 14
    points = grid.points()[pair[0].data > 50]

    def both_ways(settings):
        there, back = (
            gpureg.register(*images, stages="flow", settings=settings).transform
            for images in (pair, pair[::-1])
        )
        gap = np.linalg.norm(back.map_points(there.map_points(points)) - points, axis=1).mean()
        return there, gap, [t.jacobian(grid).data[core].mean() for t in (there, back.inverse())]

    (there, gap, volumes), (plain, plain_gap, plain_volumes) = both_ways(SYMMETRIC), both_ways({})
    assert phantoms.mean_error(there, shrunk, pair[0]) < phantoms.mean_error(plain, shrunk, pair[0])
    # Each way works on its own fixed image's foreground. In 2D those boxes are the same.
    share = 0.001 if name == "2D" else 0.25
    assert gap < share * plain_gap
    assert np.ptp(volumes) < share * np.ptp(plain_volumes)
    # The core grows as its rim does. Smoothing the field takes a little off so local a change.
    assert volumes[0] - 1 == pytest.approx((1 + 0.15 * np.exp(-0.5)) ** grid.ndim - 1, rel=0.25)


@pytest.mark.parametrize("metric", ["local-correlation", "squared-difference", "mi"])
def test_every_metric_can_meet_half_way(metric):
    fixed, moving = phantoms.pair(grid=PLANE)
    errors = [
        phantoms.mean_error(
            gpureg.register(fixed, moving, stages="flow", settings=settings).transform,
            phantoms.wave,
            fixed,
        )
        for settings in ({"flow.metric": metric}, {"flow.metric": metric} | SYMMETRIC)
    ]
    assert errors[1] < min(errors[0], 0.3)


def test_a_symmetric_result_is_saved_and_read_back(tmp_path):
    result = gpureg.register(*phantoms.pair(grid=PLANE), stages="rigid,flow", settings=SYMMETRIC)
    result.save(tmp_path)
    points, read = (
        PLANE.points().reshape(-1, 3)[::97],
        gpureg.load_transform(tmp_path / "transform.gpureg"),
    )
    np.testing.assert_allclose(
        read.map_points(points), result.transform.map_points(points), atol=0.01
    )


def test_landmarks_cannot_meet_half_way():
    points = PLANE.corners()[::2] / 3
    with pytest.raises(InputError, match="landmarks"):
        gpureg.register(
            *phantoms.pair(grid=PLANE),
            stages="flow",
            settings=SYMMETRIC,
            landmarks=(points, points),
        )


@pytest.mark.parametrize("setting", [{"repair.axis": "j"}, {"repair.symmetric": True}])
def test_repair_offers_neither(setting):
    with pytest.raises(InputError, match="has no parameter"):
        gpureg.prepare(*phantoms.pair(grid=PLANE), stages="repair", settings=setting)
