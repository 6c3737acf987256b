"""Studies of many scans: segmentation, templates, morphometry, classification and landmarks.

Each function writes a folder and returns a summary. All take these options by keyword:

- `stages`, `preset`, `settings`, `seed`, `backend`, `device` and `threads`, as `gpureg.register`,
  so with none of the first three, each pair's stages are chosen for it;
- `n4=True` to correct each image's bias field first;
- `workers=N` for a local Dask cluster, or `scheduler=ADDRESS` for one that is running;
- `store`, the folder of finished registrations, by default `registrations` in the output folder;
- `on_progress(fraction, text)`, and `cancel`, a `threading.Event` that ends in `Cancelled`.

A study of images gives the `verdicts` of its registrations, and as `bad_pairs` those not good.
"""

from gpureg.cohort.batches import batch
from gpureg.cohort.classification.diagnosis import classify
from gpureg.cohort.classification.morphometry import features
from gpureg.cohort.classification.predictions import compare
from gpureg.cohort.landmark_transfer import transfer_landmarks
from gpureg.cohort.segmentation.labelling import segment
from gpureg.cohort.segmentation.validation import leave_one_out
from gpureg.cohort.templates.building import template
from gpureg.execute.jobs import Cancelled

__all__ = [
    "Cancelled",
    "batch",
    "classify",
    "compare",
    "features",
    "leave_one_out",
    "segment",
    "template",
    "transfer_landmarks",
]
