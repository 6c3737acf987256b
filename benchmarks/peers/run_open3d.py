"""Open3D's feature RANSAC, then point-to-plane ICP. Usage: CASE.npz OUT.npz

The radii are ALPACA's, in a spacing of 1/55 of the diagonal. A last ICP uses every vertex.
"""

import sys
import time

import numpy as np
import open3d as o3d

registration, case = o3d.pipelines.registration, dict(np.load(sys.argv[1]))
o3d.utility.random.seed(0)
start = time.perf_counter()
spacing = np.linalg.norm(np.ptp(case["fixed"], axis=0)) / 55
whole, thin, features = [], [], []
for side in "fixed", "moving":
    whole.append(o3d.geometry.PointCloud(o3d.utility.Vector3dVector(case[side])))
    whole[-1].estimate_normals(o3d.geometry.KDTreeSearchParamKNN(16))
    thin.append(o3d.geometry.PointCloud(whole[-1].points).voxel_down_sample(spacing))
    thin[-1].estimate_normals(o3d.geometry.KDTreeSearchParamHybrid(2 * spacing, 30))
    search = o3d.geometry.KDTreeSearchParamHybrid(5 * spacing, 100)
    features.append(registration.compute_fpfh_feature(thin[-1], search))
checks = [
    registration.CorrespondenceCheckerBasedOnEdgeLength(0.9),
    registration.CorrespondenceCheckerBasedOnDistance(1.5 * spacing),
]
matrix = registration.registration_ransac_based_on_feature_matching(
    *thin, *features, True, 1.5 * spacing, registration.TransformationEstimationPointToPoint(), 3,
    checks, registration.RANSACConvergenceCriteria(1_000_000, 0.999),
).transformation  # fmt: skip
for clouds, reach in (thin, 1.5 * spacing), (whole, 0.4 * spacing):
    to_plane = registration.TransformationEstimationPointToPlane()
    matrix = registration.registration_icp(*clouds, reach, matrix, to_plane).transformation
found = case["landmarks"] @ matrix[:3, :3].T + matrix[:3, 3]
np.savez(sys.argv[2], landmarks=found, seconds=time.perf_counter() - start)
