import statistics

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import KernelPCA
from support.commands import linbandit
from support.logs import mailing
from threadpoolctl import threadpool_limits

from bandit_agents import Bandit, audit, evaluate, load, make, read_log
from bandit_tables.encoding.feature_map import KernelMap

TABLE = "LinearBandit-Classification-v0"


def rings(rows, seed=0):
    points = pd.DataFrame(np.random.default_rng(seed).normal(size=(rows, 2)), columns=["x", "y"])
    return points, np.where(points["x"] ** 2 + points["y"] ** 2 < 1.4, "inner", "outer")


def test_its_components_are_scikit_learns():
    rows = np.random.default_rng(0).uniform(-2, 2, (3000, 6))
    kernel = KernelMap.fitted(rows)
    theirs = (
        KernelPCA(64, kernel="rbf", gamma=kernel.gamma.item(), eigen_solver="dense")
        .fit(kernel.landmarks)
        .transform(rows)
    )
    ours = kernel.transform(rows)
    assert ours[:, :64] / np.linalg.norm(ours[:, :64]) == pytest.approx(theirs / np.linalg.norm(theirs), abs=1e-9)
    assert np.linalg.lstsq(np.column_stack([ours[:, 64:], np.ones(3000)]), rows)[1] == pytest.approx([0] * 6)
    assert np.linalg.norm(ours[:, 64:]) / np.sqrt(3000) == pytest.approx(2.2, rel=0.02)


def test_it_is_the_same_on_any_number_of_cores():
    def mapped(threads):
        with threadpool_limits(threads):
            return gym.make(TABLE, feature_map="rbf").unwrapped.dataset.features

    assert np.array_equal(mapped(1), mapped(3))


def test_it_looks_at_no_label_and_no_name():
    points, labels = rings(400)
    tables = (points, labels), (points.set_axis(["b", "a"], axis=1), np.random.default_rng(0).permutation(labels))
    one, other = (gym.make(TABLE, data=data, feature_map="rbf").unwrapped for data in tables)
    assert np.array_equal(one.dataset.features, other.dataset.features)
    assert (one.noise_std, one.theta_bound, "RBF kernel on 256 rows" in one.summary) == (0.35, other.theta_bound, True)


@pytest.mark.parametrize(
    "values", [[0.5, 1.5], [0.5, 1.5, 7.5], [0.5] * 5000 + [1.5, -2.5], [0.5, 0.5 + 1e-12, 9.5] * 200]
)
@pytest.mark.filterwarnings("ignore::bandit_agents.DataWarning")
def test_few_or_equal_rows(values):
    data = np.array(values)[:, None], np.arange(len(values)) % 2
    features = gym.make(TABLE, data=data, feature_map="rbf").unwrapped.dataset.features
    assert features.shape[1] == len(np.unique(np.round(values, 6)))
    assert np.abs(features).max() < 10


@pytest.mark.filterwarnings("ignore:Features copy the label")
@pytest.mark.slow
def test_it_cuts_mistakes_on_real_tables(real_data):
    ratios = []
    for problem in (
        "openml:segment",
        "openml:JapaneseVowels",
        "openml:cardiotocography",
        "openml:eucalyptus",
        "digits",
    ):
        plain, mapped = (
            evaluate(problem, ["TS-MR+"], runs=5, env_kwargs={"feature_map": name}).summary()["regret_mean"].item()
            for name in ("linear", "rbf")
        )
        ratios.append(mapped / plain)
    assert max(ratios) <= 1.03
    assert statistics.geometric_mean(ratios) <= 0.87


def test_a_papers_dataset_with_a_map_is_declared_as_any_table(stand_in_data):
    env = gym.make("LinearBandit-Segment-v0", feature_map="rbf")
    assert (env.unwrapped.intercept, env.unwrapped.noise_std) == (True, 0.35)
    assert make("TS-MR+", env).settings.reg == pytest.approx(1.5)


def test_a_bandit_learns_a_curve_and_saves_its_map(tmp_path):
    (points, labels), (new, truth) = rings(600), rings(300, seed=1)
    arms, scores = np.resize(["inner", "outer"], 600), {}
    for name in ("linear", "rbf"):
        bandit = Bandit(["inner", "outer"], points, "TS-MR+", feature_map=name, seed=0)
        bandit.learn_many(points, arms, arms == labels)
        scores[name] = np.mean(bandit.choose_many(new)["arm"] == truth)
    assert scores["linear"] < 0.7 < 0.9 < scores["rbf"]
    bandit.save(tmp_path / "bandit")
    assert np.array_equal(load(tmp_path / "bandit").encode(new), bandit.encode(new))
    assert [bandit.rank(row, 1)[0] for row in ({"x": 0, "y": 0}, {"x": 2, "y": -2})] == ["inner", "outer"]


def test_an_audit_with_the_map_sees_regret_that_a_line_cannot():
    points, labels = rings(4000)
    frame = points.assign(arm=np.resize(["inner", "outer"], 4000))
    frame["paid"] = frame["arm"] == labels
    plain, mapped = (
        audit(read_log(frame, action="arm", reward="paid", features=list(points), feature_map=name))
        for name in ("linear", "rbf")
    )
    assert plain.upper < mapped.lower < (~frame["paid"]).sum() < mapped.upper
    assert len(read_log(frame, action="arm", reward="paid", features=[], feature_map="rbf")) == 4000


def test_the_command_line(capsys, tmp_path):
    mailing(100).to_csv(tmp_path / "log.csv", index=False)
    commands = (
        ["run", "wine", "--runs=1", "--horizon=9"],
        ["audit", tmp_path / "log.csv", "--action=sent", "--reward=bought"],
    )
    for command in commands:
        assert "RBF kernel" in linbandit(capsys, *command, "--feature-map=rbf", "--out", tmp_path / command[0]).out
        assert "unknown feature_map 'rfb'" in linbandit(capsys, *command, "--feature-map=rfb").err
    assert "--feature-map is for a table" in linbandit(capsys, "run", "sphere", "--feature-map=rbf").err


def test_refusals():
    with pytest.raises(ValueError, match="unknown feature_map 'poly'"):
        gym.make("LinearBandit-OpenML-v0", feature_map="poly")
    with pytest.raises(ValueError, match="pass contexts"):
        Bandit(["a", "b"], feature_map="rbf")
