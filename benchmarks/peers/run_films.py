"""pystackreg or scikit-image on a film. Usage: REFERENCE FILM OUT_DIR METHOD.

METHOD is pystackreg's translation or rigid, or scikit-image's phase or plain correlation.
It saves for each frame the 3 x 3 matrix from the reference's (x, y) to the frame's.
"""

import sys
import time
from pathlib import Path

import numpy as np
import tifffile
from pystackreg import StackReg
from skimage.registration import phase_cross_correlation

out, method = Path(sys.argv[3]), sys.argv[4]


def fitted(reference, frame):
    if method in ("translation", "rigid"):
        kind = StackReg.TRANSLATION if method == "translation" else StackReg.RIGID_BODY
        return StackReg(kind).register(reference, frame)
    whitening = "phase" if method == "phase" else None
    y, x = phase_cross_correlation(reference, frame, upsample_factor=50, normalization=whitening)[0]
    return np.array([[1, 0, -x], [0, 1, -y], [0, 0, 1]])


fitted(*[tifffile.imread(sys.argv[1])] * 2)
start, busy = time.perf_counter(), time.process_time()
reference, film = tifffile.imread(sys.argv[1]), tifffile.imread(sys.argv[2])
matrices = [fitted(reference, frame) for frame in film]
(out / "seconds.txt").write_text(str(time.perf_counter() - start))
(out / "cpu.txt").write_text(str(time.process_time() - busy))
np.save(out / "matrices.npy", matrices)
