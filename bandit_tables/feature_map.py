"""Features on which a linear model can follow a curve: a kernel map, fitted on unlabelled rows."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits

from bandit_common import checks
from bandit_common.memory import check_room

NAMES = ("linear", "rbf")
# docs/data.md says how these were chosen.
LANDMARKS, COMPONENTS = 256, 64
CLIP = 2.5  # Standard deviations. An outlier would otherwise be far from every landmark.
KERNEL_NORM, LINEAR_NORM = 2.7, 1.5  # The root mean square length of each part, beside an intercept of 1.
CHUNK_ROWS = 2048


def is_mapped(name: Any) -> bool:
    return name is not None and checks.one_of("feature_map", name, NAMES) == "rbf"


@dataclass(frozen=True, eq=False)
class KernelMap:
    """The leading principal components of an RBF kernel on some landmark rows, followed by the row itself."""

    landmarks: np.ndarray  # (landmarks, columns)
    projection: np.ndarray  # (landmarks, components)
    centres: np.ndarray  # (components,)
    scales: np.ndarray  # The kernel's 1/length², and the factor of the row itself.

    @classmethod
    def fitted(cls, rows: np.ndarray) -> Self:
        """On encoded rows. Fewer distinct ones give fewer components."""
        from sklearn.decomposition import KernelPCA

        landmarks = _distinct_sample(rows)
        if len(landmarks) < 2:
            return cls(landmarks, np.empty((len(landmarks), 0)), np.empty(0), np.ones(2))
        gamma = 1 / np.median(pdist(landmarks, "sqeuclidean"))
        with threadpool_limits(1):  # A sum that is split among threads rounds differently.
            kernel = _kernel(landmarks, landmarks, gamma)
            found = KernelPCA(COMPONENTS, kernel="precomputed", eigen_solver="dense").fit(kernel)
            values = found.eigenvalues_[found.eigenvalues_ > 1e-8 * found.eigenvalues_[0]]
            projection = found.eigenvectors_[:, : len(values)] / np.sqrt(values)
            projection *= KERNEL_NORM * np.sqrt(len(landmarks) / values.sum())
            factor = LINEAR_NORM / np.sqrt(np.mean(np.vecdot(landmarks, landmarks)))
            return cls(landmarks, projection, kernel.mean(axis=0) @ projection, np.array([gamma, factor]))

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray], columns: int) -> Self:
        count, components = arrays["map_projection"].shape
        shapes = (count, columns), (count, components), (components,), (2,)
        pairs = zip(fields(cls), shapes, strict=True)
        return cls(*(checks.finite(field.name, arrays[f"map_{field.name}"], shape) for field, shape in pairs))

    def arrays(self) -> dict[str, np.ndarray]:
        return {f"map_{name}": array for name, array in vars(self).items()}

    @property
    def labels(self) -> list[str]:
        """Of the components."""
        return [f"(rbf {number + 1})" for number in range(len(self.centres))]

    @property
    def summary(self) -> str:
        return f"Added {len(self.centres)} components of an RBF kernel on {len(self.landmarks)} rows."

    def transform(self, rows: np.ndarray, intercept: bool = False) -> np.ndarray:
        width = len(self.centres) + rows.shape[1]
        check_room(len(rows) * width, "the mapped features", "Use a sample of the rows")
        mapped = np.ones((len(rows), width + intercept))
        with threadpool_limits(1):
            for start in range(0, len(rows), CHUNK_ROWS):
                mapped[start : start + CHUNK_ROWS, :width] = self.apply(rows[start : start + CHUNK_ROWS])
        return mapped

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """`transform` for a few rows."""
        (gamma, factor), rows = self.scales, rows.clip(-CLIP, CLIP)
        return np.hstack([_kernel(rows, self.landmarks, gamma) @ self.projection - self.centres, factor * rows])


def _kernel(rows: np.ndarray, landmarks: np.ndarray, gamma: float) -> np.ndarray:
    """scikit-learn's checks its input, which takes ten times as long as one row's arithmetic."""
    squares = np.vecdot(rows, rows)[:, None] + np.vecdot(landmarks, landmarks) - 2 * rows @ landmarks.T
    return np.exp(-gamma * np.maximum(squares, 0.0))


def _distinct_sample(rows: np.ndarray) -> np.ndarray:
    found: dict[bytes, np.ndarray] = {}
    for at in np.random.default_rng(0).permutation(len(rows)):
        row = rows[at].clip(-CLIP, CLIP)
        found.setdefault((row.round(3) + 0.0).tobytes(), row)  # Rows that differ by rounding would shrink the kernel.
        if len(found) == LANDMARKS:
            break
    return np.array(list(found.values()))
