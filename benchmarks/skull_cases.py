"""The mouse skulls, in random poses and with a part cut off."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import gpureg
from gpureg.geometry.affines import apply_affine, compose_affine
from gpureg.geometry.cells import part_of

FIXED, OTHERS = "A_J", ("BALB_CJ", "C57BL6_J")


@dataclass(frozen=True)
class Skull:
    """`remains` marks the landmarks that a cut has left."""

    mesh: Any
    landmarks: np.ndarray
    remains: np.ndarray

    @classmethod
    def read(cls, data: Path, name: str) -> "Skull":
        mesh: Any = gpureg.read(data / "skulls" / f"{name}.ply")
        marks: Any = gpureg.read(data / "skulls" / f"{name}.mrk.json")
        return cls(mesh, marks.vertices, np.ones(len(marks.vertices), bool))

    def cut(self, direction: np.ndarray) -> "Skull":
        """Without the quarter of its vertices that lie furthest in this direction."""
        vertices, faces = self.mesh.vertices, self.mesh.faces
        limit = np.quantile(heights := vertices @ direction, 0.75)
        part = part_of(self.mesh, vertices, faces[(heights < limit)[faces].all(axis=1)])
        return Skull(part, self.landmarks, self.landmarks @ direction < limit)

    def posed(self, rng: np.random.Generator) -> "Skull":
        matrix = compose_affine(Rotation.random(None, rng).as_matrix(), rng.normal(0, 30, 3))
        mesh = self.mesh.moved_to(apply_affine(matrix, self.mesh.vertices))
        return Skull(mesh, apply_affine(matrix, self.landmarks), self.remains)

    def error(self, found: np.ndarray) -> float:
        return float(np.linalg.norm(found - self.landmarks, axis=1)[self.remains].mean())
