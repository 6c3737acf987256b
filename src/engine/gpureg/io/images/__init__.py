"""Volumes and pictures: one module a format family."""
