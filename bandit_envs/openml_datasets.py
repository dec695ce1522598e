"""OpenML datasets as contextual bandits, the paper's three among them."""

from collections.abc import Sequence
from typing import Any, Unpack

from bandit_common.files import PathLike
from bandit_envs.classification import ClassificationEnv
from bandit_envs.core.env import (
    Options,
)
from bandit_envs.core.vector import BanditVectorEnv


class OpenMLEnv(ClassificationEnv):
    """`Classification` on an OpenML dataset, which is downloaded once and works offline after that.

    Args:
        dataset: an OpenML id or name.
        target: the column of labels; by default the one that OpenML names.
        data_dir: a folder to search first for `<name>.arff`, in any letter case; by default `$LINBANDIT_DATA_DIR`.
        features, ignore, text, repeat, intercept, clicks, feature_map, observation: as for `Classification`.
    """

    keeps_every_column = False

    def __init__(
        self,
        *,
        dataset: int | str = "segment",
        target: str | None = None,
        data_dir: PathLike | None = None,
        features: Sequence[str] | None = None,
        ignore: Sequence[str] | None = None,
        text: Sequence[str] | None = None,
        repeat: bool = False,
        intercept: bool = True,
        clicks: tuple[float, float] | None = None,
        feature_map: str = "linear",
        observation: str = "matrix",
        **options: Unpack[Options],
    ) -> None:
        from bandit_envs.data.openml_source import load_openml
        from bandit_tables.encoding.feature_map import is_mapped

        self.refuse_unknown(options)  # A wrong name need not wait for a download.
        is_mapped(feature_map)
        columns = {"features": features, "ignore": ignore, "text": text}
        table = load_openml(dataset, target, data_dir, self.keeps_every_column, **columns)
        super().__init__(
            data=table,
            repeat=repeat,
            intercept=intercept,
            clicks=clicks,
            feature_map=feature_map,
            observation=observation,
            **options,
        )


class PaperDatasetEnv(OpenMLEnv):
    """One of the paper's datasets with the paper's settings: every column, no intercept, and S = 5.

    With a `feature_map` it is no longer the paper's problem, and has the intercept, R and S of any other table.
    """

    keeps_every_column = True
    dataset_name: str

    def __init__(self, *, intercept: bool = False, repeat: bool = True, **arguments: Any) -> None:
        from bandit_tables.encoding.feature_map import is_mapped

        intercept = is_mapped(arguments.get("feature_map")) or intercept
        super().__init__(dataset=self.dataset_name, intercept=intercept, repeat=repeat, **arguments)

    def declare(self) -> None:
        if self.is_mapped:
            super().declare()
        else:
            self.theta_bound = 5.0


class CardiotocographyEnv(PaperDatasetEnv):
    """2,126 fetal heart recordings in 10 classes. Columns V26 to V35 copy the label, and the paper keeps them."""

    dataset_name = "cardiotocography"


class JapaneseVowelsEnv(PaperDatasetEnv):
    """9,961 frames of speech from 9 speakers."""

    dataset_name = "JapaneseVowels"


class SegmentEnv(PaperDatasetEnv):
    """2,310 image patches in 7 classes. The episode is truncated after 2,300 rounds."""

    dataset_name = "segment"


class OpenMLVectorEnv(BanditVectorEnv):
    single = OpenMLEnv


class CardiotocographyVectorEnv(BanditVectorEnv):
    single = CardiotocographyEnv


class JapaneseVowelsVectorEnv(BanditVectorEnv):
    single = JapaneseVowelsEnv


class SegmentVectorEnv(BanditVectorEnv):
    single = SegmentEnv
