"""Numbers that a CPU kernel and its CUDA twin must share."""

NEWTON_STEPS = 60
NEWTON_TOLERANCE = 1e-3  # voxels

# Smoothing everywhere undoes fine detail, so local repair gets a long try first.
REPAIR_ROUNDS = 300
