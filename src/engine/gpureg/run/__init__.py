"""Running stages: presets, progress, pausing, stopping and tuning."""
