"""Numbers that a CPU kernel and its CUDA twin must share."""

NEWTON_STEPS = 60
NEWTON_TOLERANCE = 1e-3  # voxels

# Smoothing everywhere undoes fine detail, so local repair gets a long try first.
REPAIR_ROUNDS = 300

# A few voxels fill a histogram unevenly, so counts are shared with neighbouring bins and regions.
BIN_SHARE, REGION_SHARE = 0.21, 0.11
LEAST_RATIO = 0.01  # An empty cell scores badly, but not without limit.
