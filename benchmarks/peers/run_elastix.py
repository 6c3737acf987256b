"""elastix in Shamonin's brain setting. Usage: FIXED MOVING OUT_DIR."""

import os
import sys
import time
from pathlib import Path

import itk
import SimpleITK as sitk

fixed_path, moving_path, out = (Path(argument).resolve() for argument in sys.argv[1:4])
os.chdir(out)
sitk.WriteImage(sitk.BinaryDilate(sitk.ReadImage(fixed_path) > 0, [5, 5, 5]), "mask.nii")

maps = itk.ParameterObject.New()
affine = maps.GetDefaultParameterMap("affine", 3)
affine["AutomaticTransformInitialization"] = ["true"]
affine["AutomaticTransformInitializationMethod"] = ["CenterOfGravity"]
bspline = maps.GetDefaultParameterMap("bspline", 3, 6.0)
bspline["Registration"] = ["MultiResolutionRegistration"]
bspline["Metric"] = ["AdvancedMattesMutualInformation"]
bspline["GridSpacingSchedule"] = ["4", "2", "1"]
bspline["MaximumNumberOfIterations"] = ["1000"]
for stage in (affine, bspline):
    stage["WriteResultImage"] = ["false"]
    maps.AddParameterMap(stage)
# Touching the filter loads ITK's modules, which is not the peer's registration time.
method = itk.ElastixRegistrationMethod[itk.Image[itk.F, 3], itk.Image[itk.F, 3]].New()
mask = itk.imread("mask.nii", itk.UC)

start = time.perf_counter()
fixed, moving = itk.imread(fixed_path, itk.F), itk.imread(moving_path, itk.F)
method.SetFixedImage(fixed)
method.SetMovingImage(moving)
method.SetFixedMask(mask)
method.SetParameterObject(maps)
method.SetNumberOfThreads(2)
method.Update()
Path("seconds.txt").write_text(str(time.perf_counter() - start))

field = itk.transformix_deformation_field(moving, method.GetTransformParameterObject())
itk.imwrite(field, "field.nii")
