"""MetaImage and NRRD volumes, through SimpleITK."""

from pathlib import Path

import numpy as np
import SimpleITK as sitk

from gpureg.geometry import Volume
from gpureg.geometry.affines import RAS_TO_LPS


def read(path: Path) -> Volume:
    image = sitk.ReadImage(str(path))
    n = image.GetDimension()
    space = min(n, 3)
    lps = np.eye(4)
    lps[:space, :space] = (np.reshape(image.GetDirection(), (n, n)) * image.GetSpacing())[
        :space, :space
    ]
    lps[:space, 3] = image.GetOrigin()[:space]
    data = sitk.GetArrayFromImage(image)
    data = data.transpose(*reversed(range(n)), *range(n, data.ndim))
    return Volume(np.expand_dims(data, 2) if n == 2 else data, RAS_TO_LPS @ lps, name=path.name)
