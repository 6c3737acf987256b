"""greedy: affine, then deformable, on local correlation. Other options go to the second step."""

import argparse
import os
import shutil
import time
from pathlib import Path

import SimpleITK as sitk
from picsl_greedy import Greedy2D, Greedy3D

parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
parser.add_argument("paths", nargs=3, type=Path, help="fixed, moving and the output folder")
parser.add_argument("--dimensions", type=int, default=3)
parser.add_argument("--metric", default="NCC 2x2x2")
parser.add_argument("--linear", default="-dof 12 -ia-image-centers -n 100x50x0", help="or nothing")
parser.add_argument("--levels", default="100x50x10", help="of the deformable step, or nothing")
parser.add_argument("--masked", action="store_true", help="leave out the fixed zeros")
given, options = parser.parse_known_args()

fixed, moving, out = (path.resolve() for path in given.paths)
os.chdir(out)
# greedy splits its command at spaces, so it is given plain names.
names = [
    shutil.copy(path, role + "".join(path.suffixes)) for role, path in [("f", fixed), ("m", moving)]
]
common = f"-threads 2 -float -V 0 -i {names[0]} {names[1]} -m {given.metric}"
if given.masked:
    sitk.WriteImage(sitk.ReadImage(names[0]) != 0, "mask.nii")
    common += " -gm mask.nii"
greedy, found = Greedy3D if given.dimensions == 3 else Greedy2D, []

start = time.perf_counter()
if given.linear:
    greedy().execute(f"{common} -a {given.linear} -o affine.mat")
    found.append("affine.mat")
if given.levels:
    rest = " ".join([*(f"-it {matrix}" for matrix in found), *options])
    greedy().execute(f"{common} -n {given.levels} -wp 0 {rest} -o warp.nii")
    found.insert(0, "warp.nii")
Path("seconds.txt").write_text(str(time.perf_counter() - start))

greedy().execute(f"-V 0 -wp 0 -rf {names[0]} -r {' '.join(found)} -rc field.nii")
