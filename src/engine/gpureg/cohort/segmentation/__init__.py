"""Labelling a scan from many atlases."""
