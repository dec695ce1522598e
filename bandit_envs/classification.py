"""A labelled table as a contextual bandit."""

import logging
import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, Unpack

import numpy as np

from bandit_common import checks
from bandit_envs.core.blocks import BlockEnv
from bandit_envs.core.finite import CLICK_NOISE, clicked, draw_lots
from bandit_envs.core.options import TableOptions
from bandit_envs.core.vector import BanditVectorEnv
from bandit_envs.data.dataset import Dataset
from bandit_tables import DataWarning

logger = logging.getLogger("bandit_envs")

# A linear model misses a 0/1 reward by about this much, so agents are told of this noise even when less is added.
MIN_DECLARED_NOISE = 0.35


class ClassificationEnv(BlockEnv):
    """Guess the class of a row, and learn only whether the guess was right.

    Observation: `(K, K·p)` for K classes and p features, an action a row; or the `(p,)` context. Rows come in random
        order.
    Action: the index of a class in `classes`.
    Reward: 1 for the right class and 0 for a wrong one, plus noise. Regret counts mistakes. The episode is truncated
        after 2,000 rounds, or when the rows run out. With `clicks`, a mistake costs the difference of their two
        probabilities.

    The reward is not linear in the features, so `theta` is None and regret bounds are only diagnostics. `summary` says
    how the table was prepared.

    Args:
        data: a CSV, TSV, xlsx, Parquet, JSON, ARFF or LIBSVM file, which may be compressed; a DataFrame;
            `(X, y)`; `"digits"` or `"wine"`.
        target: the column of labels; by default the one named class, target or label, or else the last.
        features, ignore: the only columns to use, even if they look like identifiers; or those to leave out.
        header: whether the file has one, or its line, counted from 1. By default the evidence decides.
        sheet: the name or number of a sheet, or the name of a file in a zip.
        encoding: that of text files, such as `"cp1251"`. By default it is found.
        missing: the spellings of a missing value, in place of the usual ones such as NA. An empty cell always is one.
        text: the columns to read as words, such as a title.
        repeat: whether to shuffle the rows again when they run out. An agent can then win by memorising them.
    """

    linear = False
    clicks: tuple[float, float] | None = None
    option_defaults: ClassVar[dict[str, Any]] = {"noise_std": 0.2}

    def __init__(
        self,
        *,
        data: Any = "digits",
        target: str | None = None,
        features: Sequence[str] | None = None,
        ignore: Sequence[str] | None = None,
        header: bool | int | None = None,
        sheet: str | int | None = None,
        encoding: str | None = None,
        missing: Sequence[str] | None = None,
        text: Sequence[str] | None = None,
        repeat: bool = False,
        **options: Unpack[TableOptions],
    ) -> None:
        from bandit_envs.data.sources import load_dataset
        from bandit_tables.encoding.feature_map import is_mapped

        self.intercept = checks.flag("intercept", options.pop("intercept"))
        self.is_mapped = is_mapped(options.pop("feature_map"))
        observation = options.pop("observation")
        clicks = options.pop("clicks")
        if clicks is not None:
            self.clicks = checks.rising_pair("clicks", clicks, low=0, high=1)
            if options["noise_std"] not in (0, self.option_defaults["noise_std"]):
                raise ValueError("clicks are the only noise, so pass clicks or noise_std, not both")
            options["noise_std"] = CLICK_NOISE
        self.dataset: Dataset = load_dataset(
            data,
            target,
            features=features,
            ignore=ignore,
            header=header,
            sheet=sheet,
            encoding=encoding,
            missing=missing,
            text=text,
        )
        if self.is_mapped:
            self.dataset = self.dataset.mapped()
        self.classes = self.dataset.classes
        self.summary = self.dataset.summary
        rows = self.dataset.features
        self.max_episode_steps = None if checks.flag("repeat", repeat) else len(rows)
        super().__init__(len(self.classes) * (rows.shape[1] + self.intercept), 1.0, **options)
        self.set_spaces(len(self.classes), max(rows.max(), -rows.min(), 1.0), observation)
        if self.availability == 1:  # A mask may hide the right class.
            self.optimal_reward = self.clicks[1] if self.clicks else 1.0
        self.declare()

    def declare(self) -> None:
        """Set what agents are told, by a rule that looks at no label, and tell the user about the data."""
        self.declare_misfit(MIN_DECLARED_NOISE)
        logger.info(self.summary)
        if self.dataset.caution:
            warnings.warn(self.dataset.caution, DataWarning, stacklevel=2)

    def draw_rounds(self, generator: np.random.Generator) -> np.ndarray:
        return generator.permutation(np.arange(len(self.dataset.labels), dtype=np.int32))

    def contexts(self, rounds: np.ndarray) -> np.ndarray:
        contexts = np.ones((len(rounds), self.context_dim))
        contexts[:, : self.context_dim - self.intercept] = self.dataset.features[rounds]
        return contexts

    def payoffs(self, theta: None, rounds: np.ndarray) -> np.ndarray:
        wrong, right = self.clicks or (0.0, 1.0)
        return np.where(self.dataset.labels[rounds, None] == np.arange(self.blocks), right, wrong)

    def draw_noise(self, generator: np.random.Generator) -> np.ndarray:
        return draw_lots(generator) if self.clicks else super().draw_noise(generator)

    def reward(self, expected: Any, noise: Any) -> Any:
        return clicked(expected, noise) if self.clicks else expected + noise


class ClassificationVectorEnv(BanditVectorEnv):
    single = ClassificationEnv
