"""N4 bias field correction, by SimpleITK."""

import numpy as np

from gpureg.backends.threads import thread_count
from gpureg.cohort.images import finite
from gpureg.errors import InputError
from gpureg.geometry import Volume

_FITTING_SIDE = 64  # voxels; the field is smooth, so a coarse copy is enough to fit it
_ITERATIONS = [50, 50, 30]


def without_bias(volume: Volume) -> Volume:
    """Divided by its smooth shading, with the foreground's mean brightness as it was."""
    import SimpleITK as sitk

    data, grid = volume.data.astype(np.float32), volume.grid
    image = sitk.GetImageFromArray(finite(data).squeeze().T)
    image.SetSpacing(grid.spacing[grid.extended].tolist())
    mask = sitk.OtsuThreshold(image, 0, 1) & (image > 0)
    inside = sitk.GetArrayFromImage(mask).T.reshape(grid.shape) > 0
    if not inside.any():
        raise InputError(f"N4 needs positive values, and {volume.name or 'the image'} has none")
    factors = [max(round(length / _FITTING_SIDE), 1) for length in image.GetSize()]
    n4 = sitk.N4BiasFieldCorrectionImageFilter()
    n4.SetMaximumNumberOfIterations(_ITERATIONS)
    n4.SetNumberOfThreads(thread_count())
    # ITK's sums depend on how the work is split.
    n4.SetNumberOfWorkUnits(4)
    n4.Execute(sitk.Shrink(image, factors), sitk.Shrink(mask, factors))
    log_bias = sitk.GetArrayFromImage(n4.GetLogBiasFieldAsImage(image)).T.reshape(grid.shape)
    return volume.with_data(data / np.exp(log_bias - log_bias[inside].mean()))
