"""ANTs: default SyN, which includes an affine stage. Usage: FIXED MOVING OUT_DIR."""

import os
import shutil
import sys
import time
from pathlib import Path

os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "2"

import ants

fixed_path, moving_path, out = (Path(argument).resolve() for argument in sys.argv[1:4])
os.chdir(out)

start = time.perf_counter()
fixed, moving = ants.image_read(str(fixed_path)), ants.image_read(str(moving_path))
result = ants.registration(fixed, moving, "SyN", outprefix="ants")
Path("seconds.txt").write_text(str(time.perf_counter() - start))

field = ants.apply_transforms(fixed, moving, result["fwdtransforms"], compose="whole")
shutil.move(field, "field.nii.gz")
