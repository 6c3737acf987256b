"""ConvexAdam on the CPU. It needs both images on one grid of cubic voxels, and roughly in place."""

import argparse
import json
import time
from pathlib import Path

import numpy as np
import SimpleITK as sitk
import torch
from convexAdam.convex_adam_MIND import convex_adam_pt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("paths", nargs=3, help="fixed, moving and the output folder")
parser.add_argument("--voxel", type=float, required=True, help="in mm")
parser.add_argument("--centred", action="store_true", help="start from the centres of mass")
parser.add_argument("--settings", type=json.loads, default={}, help="of `convex_adam_pt`")
given = parser.parse_args()
out = Path(given.paths[2])
torch.set_num_threads(2)

start = time.perf_counter()
fixed, moving = (sitk.ReadImage(path, sitk.sitkFloat32) for path in given.paths[:2])
shift = np.zeros(3)
if given.centred:
    centring = sitk.CenteredTransformInitializer(fixed, moving, sitk.Euler3DTransform())
    shift = np.array(centring.GetTranslation())
size = np.ceil(np.multiply(fixed.GetSize(), fixed.GetSpacing()) / given.voxel).astype(int).tolist()
placing = fixed.GetOrigin(), [given.voxel] * 3, fixed.GetDirection()


def on_grid(image: sitk.Image, offset: np.ndarray) -> sitk.Image:
    move = sitk.TranslationTransform(3, offset.tolist())
    return sitk.Resample(
        image, size, move, sitk.sitkLinear, *placing, useNearestNeighborExtrapolator=True
    )


images = on_grid(fixed, np.zeros(3)), on_grid(moving, shift)
arrays = (torch.from_numpy(sitk.GetArrayFromImage(image)) for image in images)
voxels = convex_adam_pt(*arrays, dtype=torch.float32, device=torch.device("cpu"), **given.settings)
(out / "seconds.txt").write_text(str(time.perf_counter() - start))

# Its shifts are in voxels along the arrays' axes, which are the image's in reverse.
lps = given.voxel * voxels[..., ::-1] @ np.reshape(fixed.GetDirection(), (3, 3)).T + shift
field = sitk.GetImageFromArray(lps.astype(np.float32), isVector=True)
field.CopyInformation(images[0])
sitk.WriteImage(field, out / "field.nii")
