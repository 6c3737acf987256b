"""The linear stages: translation, rigid, similarity and affine."""
