"""Coherent point drift by pycpd, from a start that it is given. Usage: CASE.npz OUT.npz

ALPACA's settings: clouds scaled to a size of 25, alpha 2, beta 2 and up to 100 rounds. They are
thinned at 1/40 of the diagonal, not 1/55: pycpd's kernel has full rank, and would take minutes.
"""

import sys
import time

import numpy as np
import open3d as o3d
from pycpd import DeformableRegistration
from scipy.spatial.distance import cdist

BETA = 2

case = dict(np.load(sys.argv[1]))
start, matrix = time.perf_counter(), case["start"]
# Back into the fixed skull's frame, where its bounding box is tight.
moving = (case["moving"] - matrix[:3, 3]) @ np.linalg.inv(matrix[:3, :3]).T
size = np.ptp(case["fixed"], axis=0)
scale, spacing = 25 / size.max(), np.linalg.norm(size) / 40
source, target = (
    scale * np.asarray(o3d.geometry.PointCloud(points).voxel_down_sample(spacing).points)
    for points in map(o3d.utility.Vector3dVector, (case["fixed"], moving))
)
drift = DeformableRegistration(
    X=target, Y=source, alpha=2, beta=BETA, max_iterations=100, tolerance=0.001
)
drift.register()
marks = scale * case["landmarks"]
kernel = np.exp(-cdist(marks, source, "sqeuclidean") / (2 * BETA**2))
found = (marks + kernel @ drift.W) / scale
found = found @ matrix[:3, :3].T + matrix[:3, 3]
np.savez(sys.argv[2], landmarks=found, seconds=time.perf_counter() - start)
