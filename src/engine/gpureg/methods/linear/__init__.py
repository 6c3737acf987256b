"""The linear stages: translation, rigid, similarity and affine."""

from gpureg.methods.linear.stage import AFFINE, RIGID, SIMILARITY, TRANSLATION

__all__ = ["AFFINE", "RIGID", "SIMILARITY", "TRANSLATION"]
