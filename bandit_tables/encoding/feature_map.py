"""Features on which a linear model can follow a curve: a kernel map, fitted on unlabelled rows."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from threadpoolctl import threadpool_limits

from bandit_common import checks
from bandit_common.arrays import namespace
from bandit_common.memory import check_room

NAMES = ("linear", "rbf")
# At most: the rows that the map is fitted on, those of them that the kernel is centred on, and each part's components.
SAMPLE, LANDMARKS, KERNEL_COMPONENTS, LINEAR_COMPONENTS = 2048, 256, 64, 256
CLIP = 2.5  # Standard deviations. An outlier would otherwise be far from every landmark.
KERNEL_NORM, LINEAR_NORM = 2.7, 2.2  # The root mean square length of each part, beside an intercept of 1.
LEAST_VARIANCE = 0.01  # Of the mean one. It is added to each, so that whitening does not blow up rounding.
CHUNK_ROWS = 2048


def is_mapped(name: object) -> bool:
    return name is not None and checks.one_of("feature_map", name, NAMES) == "rbf"


@dataclass(frozen=True, eq=False)
class KernelMap:
    """The principal components of an RBF kernel on some landmark rows, and then those of the rows themselves."""

    landmarks: np.ndarray  # (landmarks, columns)
    gamma: np.ndarray  # (): the kernel's 1/length²
    kernel_axes: np.ndarray  # (landmarks, kernel components)
    linear_axes: np.ndarray  # (columns, linear components)
    centres: np.ndarray  # (components,)

    @classmethod
    def fitted(cls, rows: np.ndarray) -> Self:
        """The map for a sample of encoded rows. Fewer distinct ones give fewer components."""
        sample = _distinct_sample(rows)
        landmarks = sample[:LANDMARKS]
        if len(sample) < 2:
            return cls(landmarks, np.ones(()), np.empty((1, 0)), np.empty((rows.shape[1], 0)), np.empty(0))
        from scipy.spatial.distance import pdist  # Slow to import, and most tables are not mapped.

        gamma = 1 / np.median(pdist(landmarks, "sqeuclidean"))
        with threadpool_limits(1):  # A sum that is split among threads rounds differently.
            kernel = _kernel(landmarks, landmarks, gamma)
            kernel_axes, linear_axes = _kernel_axes(kernel), _linear_axes(sample)
            centres = np.concatenate([kernel.mean(axis=0) @ kernel_axes, sample.mean(axis=0) @ linear_axes])
        return cls(landmarks, np.array(gamma), kernel_axes, linear_axes, centres)

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray], columns: int) -> Self:
        count, curved = arrays["map_kernel_axes"].shape
        straight = arrays["map_linear_axes"].shape[1]
        shapes = (count, columns), (), (count, curved), (columns, straight), (curved + straight,)
        pairs = zip(fields(cls), shapes, strict=True)
        return cls(*(checks.finite(field.name, arrays[f"map_{field.name}"], shape) for field, shape in pairs))

    def arrays(self) -> dict[str, np.ndarray]:
        return {f"map_{name}": array for name, array in vars(self).items()}

    @property
    def labels(self) -> list[str]:
        parts = {"rbf": self.kernel_axes, "linear": self.linear_axes}
        return [f"({part} {number + 1})" for part, axes in parts.items() for number in range(axes.shape[1])]

    @property
    def summary(self) -> str:
        curved = self.kernel_axes.shape[1]
        straight = self.linear_axes.shape[1]
        return (
            f"Mapped to {curved} components of an RBF kernel on {len(self.landmarks)} rows, and {straight} linear ones."
        )

    def transform(self, rows: np.ndarray, intercept: bool = False) -> np.ndarray:
        width = len(self.centres)
        check_room(len(rows) * width, "the mapped features", "Use a sample of the rows")
        mapped = np.ones((len(rows), width + intercept))
        for start in range(0, len(rows), CHUNK_ROWS):
            mapped[start : start + CHUNK_ROWS, :width] = self.apply(rows[start : start + CHUNK_ROWS])
        return mapped

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """`transform` for a few rows."""
        rows = rows.clip(-CLIP, CLIP)
        curved = _kernel(rows, self.landmarks, self.gamma) @ self.kernel_axes
        return namespace(rows).hstack([curved, rows @ self.linear_axes]) - self.centres


def _kernel_axes(kernel: np.ndarray) -> np.ndarray:
    from sklearn.decomposition import KernelPCA

    found = KernelPCA(KERNEL_COMPONENTS, kernel="precomputed", eigen_solver="dense").fit(kernel)
    values = _substantial(found.eigenvalues_)
    return found.eigenvectors_[:, : len(values)] * KERNEL_NORM * np.sqrt(len(kernel) / (values * values.sum()))


def _linear_axes(sample: np.ndarray) -> np.ndarray:
    """Whitened halfway. Unwhitened, a class that differs only in a direction of little variance is learnt slowly."""
    from sklearn.decomposition import PCA

    found = PCA(min(LINEAR_COMPONENTS, *sample.shape), random_state=0).fit(sample)
    variances = _substantial(found.explained_variance_)
    factors = (variances + LEAST_VARIANCE * variances.mean()) ** -0.25
    return found.components_[: len(variances)].T * factors * LINEAR_NORM / np.sqrt(variances @ factors**2)


def _substantial(descending: np.ndarray) -> np.ndarray:
    return descending[descending > 1e-8 * descending[0]]


def _kernel(rows: np.ndarray, landmarks: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """scikit-learn's checks its input, which takes ten times as long as one row's arithmetic."""
    xp = namespace(rows)
    squares = xp.vecdot(rows, rows)[:, None] + np.vecdot(landmarks, landmarks) - 2 * rows @ landmarks.T
    return xp.exp(-gamma * xp.maximum(squares, 0.0))


def _distinct_sample(rows: np.ndarray) -> np.ndarray:
    found: dict[bytes, np.ndarray] = {}
    for at in np.random.default_rng(0).permutation(len(rows)):
        row = rows[at].clip(-CLIP, CLIP)
        found.setdefault((row.round(3) + 0.0).tobytes(), row)  # Rows that differ by rounding would shrink the kernel.
        if len(found) == SAMPLE:
            break
    return np.array(list(found.values()))
