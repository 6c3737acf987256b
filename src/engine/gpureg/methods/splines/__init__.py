"""What `ffd` and `asgd` share: the control points, the voxels that count, and landmarks."""
