"""Runs in elastix's own environment: the jobs of a JSON file, in one process. Usage: JOBS_FILE.

A job registers if it has `stages`. Then transformix maps its points and resamples its moving image.
"""

import json
import sys
from pathlib import Path

import itk


def register(job, folder):
    maps = itk.ParameterObject.New()
    for default, changes in job["stages"]:
        stage = maps.GetDefaultParameterMap(default, 1, 16.0)
        stage["MaximumNumberOfIterations"] = ["12"]
        stage["AutomaticParameterEstimation"] = ["true"]
        stage["NumberOfSpatialSamples"] = stage["NumberOfSamplesForExactGradient"] = ["300"]
        stage["NumberOfJacobianMeasurements"] = ["100"]
        stage["WriteResultImage"] = ["false"]
        for key, value in changes.items():
            stage[key] = [value]
        maps.AddParameterMap(stage)
    fixed, moving = (itk.imread(job[role], itk.F) for role in ("fixed", "moving"))
    method = itk.ElastixRegistrationMethod.New(fixed, moving, parameter_object=maps)
    method.SetOutputDirectory(str(folder))
    method.SetNumberOfThreads(1)
    method.Update()


def transformix(job, folder):
    moving = itk.imread(job["moving"], itk.F)
    method = itk.TransformixFilter[type(moving)].New()
    method.SetMovingImage(moving)
    method.SetTransformParameterFileName(job["transform"])
    method.SetFixedPointSetFileName(job["points"])
    method.SetOutputDirectory(str(folder))
    method.Update()
    itk.imwrite(method.GetOutput(), str(folder / "resampled.nii"))


for job in json.loads(Path(sys.argv[1]).read_text()):
    folder = Path(job["transform"]).parent
    try:
        if "stages" in job:
            register(job, folder)
        transformix(job, folder)
    except RuntimeError as error:
        (folder / "error.txt").write_text(str(error))
