"""ANTsPy's `motion_correction`, with its defaults. Usage: REFERENCE FILM OUT_DIR."""

import os
import shutil
import sys
import time
from pathlib import Path

os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "2"

import ants

out = Path(sys.argv[3])

start, busy = time.perf_counter(), time.process_time()
result = ants.motion_correction(ants.image_read(sys.argv[2]), ants.image_read(sys.argv[1]))
(out / "seconds.txt").write_text(str(time.perf_counter() - start))
(out / "cpu.txt").write_text(str(time.process_time() - busy))

for index, (file,) in enumerate(result["motion_parameters"]):
    shutil.move(file, out / f"{index}.mat")
