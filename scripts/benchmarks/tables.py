"""`Auto` on real tables, which must be in the data folder."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import arff
from scipy.stats import gmean

from bandit_agents import Bandit
from benchmarks.measuring import Table, mean_and_error

# File: the column of labels.
TABLES: dict[str, Any] = {
    "segment.arff": "class",
    "JapaneseVowels.arff": "speaker",
    "artificial-characters.arff": "Class",
    "first-order-theorem-proving.arff": "Class",
    "magic.csv": "class",
    "mushroom.data": "0",
}
ROUNDS, LONG_ROUNDS = 5000, 10_000
LONG_TABLES = ("magic.csv", "mushroom.data")


def read(file: str) -> tuple[pd.DataFrame, np.ndarray]:
    path = Path(os.environ.get("LINBANDIT_DATA_DIR", "."), file)
    if path.suffix == ".arff":
        frame = pd.DataFrame(arff.loadarff(path)[0])
    else:
        frame = pd.read_csv(path, header=0 if path.suffix == ".csv" else None).rename(columns=str)
    return frame.drop(columns=TABLES[file]), pd.factorize(frame[TABLES[file]], sort=True)[0]


def mistakes(file: str, agent: str, rounds: int, seed: int) -> np.ndarray:
    """How many there have been by each round. The rows are shuffled again when they run out."""
    contexts, labels = read(file)
    generator = np.random.default_rng(seed)
    order = np.concatenate([generator.permutation(len(labels)) for _ in range(2)])[:rounds]
    bandit = Bandit(np.unique(labels).tolist(), contexts, agent, seed)
    wrong = []
    for context, label in zip(contexts.iloc[order].to_dict("records"), labels[order], strict=True):
        arm = bandit.choose(context).arm
        bandit.learn(context, arm, float(arm == label))
        wrong.append(arm != label)
    return np.cumsum(wrong)


def compare(runs: int = 4) -> Table:
    yield ["Mistakes", "Rounds", "`TS-MR+`", "`Auto`", "Ratio"]
    ratios = []
    for file in TABLES:
        marks = [min(ROUNDS, len(read(file)[1])), *([LONG_ROUNDS] if file in LONG_TABLES else [])]
        curves = [[mistakes(file, agent, marks[-1], seed) for seed in range(runs)] for agent in ("TS-MR+", "Auto")]
        for mark in marks:
            other, own = np.array(curves)[..., mark - 1]
            ratio = own.mean() / other.mean()
            ratios += [ratio] if mark <= ROUNDS else []
            yield [Path(file).stem, f"{mark:,}", mean_and_error(other), mean_and_error(own), f"{ratio:.2f}"]
    yield ["Geometric mean", f"Up to {ROUNDS:,}", "", "", f"{gmean(ratios):.3f}"]
