"""A labelled table as a contextual bandit."""

import logging
import warnings
from collections.abc import Sequence
from typing import Unpack

import numpy as np

from bandit_common import checks
from bandit_common.arrays import namespace
from bandit_envs.core.env import (
    CLICK_NOISE,
    FINITE_OPTIONS,
    BlockEnv,
    Options,
)
from bandit_envs.core.problem import with_column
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
        intercept: append a constant 1 to the features.
        clicks: `(wrong, right)`: pay 1 with these probabilities, and otherwise 0, with no other noise.
        feature_map: `"rbf"` maps the features through a kernel, which helps on most tables.
        observation: `"matrix"` or `"context"`.
    """

    linear = False
    takes = ("noise_std", *FINITE_OPTIONS)
    usual_noise_std = 0.2

    def __init__(
        self,
        *,
        data: object = "digits",
        target: str | None = None,
        features: Sequence[str] | None = None,
        ignore: Sequence[str] | None = None,
        header: bool | int | None = None,
        sheet: str | int | None = None,
        encoding: str | None = None,
        missing: Sequence[str] | None = None,
        text: Sequence[str] | None = None,
        repeat: bool = False,
        intercept: bool = True,
        clicks: tuple[float, float] | None = None,
        feature_map: str = "linear",
        observation: str = "matrix",
        **options: Unpack[Options],
    ) -> None:
        from bandit_envs.data.sources import load_dataset
        from bandit_tables.encoding.feature_map import is_mapped

        self.refuse_unknown(options)
        self.intercept = checks.flag("intercept", intercept)
        self.is_mapped = is_mapped(feature_map)
        self.pays_clicks = clicks is not None
        self.wrong, self.right = (0.0, 1.0) if clicks is None else checks.rising_pair("clicks", clicks, low=0, high=1)
        if self.pays_clicks:
            if options.get("noise_std", 0) not in (0, self.usual_noise_std):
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
        self.classes = self.action_names = self.dataset.classes
        self.context_columns = self.dataset.columns
        self.summary = self.dataset.summary
        rows = self.dataset.features
        self.max_episode_steps = None if checks.flag("repeat", repeat) else len(rows)
        super().__init__(len(self.classes) * (rows.shape[1] + self.intercept), 1.0, options)
        self.offer_arms(len(self.classes), max(rows.max(), -rows.min(), 1.0), observation)
        if not self.has_masks:  # A mask may hide the right class.
            self.optimal_reward = self.right
        self.declare()

    def declare(self) -> None:
        """Set what agents are told, by a rule that looks at no label, and tell the user about the data."""
        self.declare_misfit(MIN_DECLARED_NOISE)
        logger.info(self.summary)
        if self.dataset.caution:
            warnings.warn(self.dataset.caution, DataWarning, stacklevel=2)

    def draw_rounds(self, generator: np.random.Generator) -> np.ndarray:
        """A round is the number of a row."""
        return generator.permutation(len(self.dataset.labels))

    def contexts(self, rounds: np.ndarray) -> np.ndarray:
        rows = namespace(rounds).asarray(self.dataset.features)[rounds]
        return with_column(rows, 1.0) if self.intercept else rows

    def payoffs(self, theta: np.ndarray | None, rounds: np.ndarray) -> np.ndarray:
        xp = namespace(rounds)
        return xp.where(xp.asarray(self.dataset.labels)[rounds, None] == np.arange(self.blocks), self.right, self.wrong)


class ClassificationVectorEnv(BanditVectorEnv):
    single = ClassificationEnv
