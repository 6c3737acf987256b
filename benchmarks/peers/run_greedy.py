"""greedy: affine, then deformable, on local correlation. Usage: FIXED MOVING OUT_DIR [OPTIONS]."""

import os
import shutil
import sys
import time
from pathlib import Path

from picsl_greedy import Greedy3D

fixed, moving, out = (Path(argument).resolve() for argument in sys.argv[1:4])
options = " ".join(sys.argv[4:])
os.chdir(out)
# greedy splits its command at spaces, so it is given plain names.
names = [
    shutil.copy(path, role + "".join(path.suffixes)) for role, path in [("f", fixed), ("m", moving)]
]
common = f"-threads 2 -float -V 0 -i {names[0]} {names[1]} -m NCC 2x2x2"

start = time.perf_counter()
Greedy3D().execute(f"{common} -a -dof 12 -ia-image-centers -n 100x50x0 -o affine.mat")
Greedy3D().execute(f"{common} -it affine.mat -n 100x50x10 -wp 0 {options} -o warp.nii")
Path("seconds.txt").write_text(str(time.perf_counter() - start))

Greedy3D().execute(f"-V 0 -wp 0 -rf {names[0]} -r warp.nii affine.mat -rc field.nii")
