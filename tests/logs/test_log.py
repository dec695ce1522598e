import copy
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support.logs import mailing, random_log
from support.loops import SMALL, rounds, small

from bandit_agents import Log, RecordLog, audit, load_log, make, read_log
from bandit_agents.logs import buffers
from bandit_agents.logs.log import LOG_FORMAT

FIXTURES = Path(__file__).parents[1] / "fixtures" / "log-1"


def contents(log):
    rows = [(log.observation(t).tolist(), log.mask(t).tolist()) for t in range(len(log))]
    return rows, log.actions.tolist(), log.rewards.tolist(), str(log.probabilities), log.arms, log.settings


@pytest.mark.parametrize("flatten", [False, True])
@pytest.mark.parametrize("problem", SMALL)
def test_a_recorded_log_holds_what_was_played_and_teaches_it(problem, flatten):
    env = RecordLog(gym.wrappers.FlattenObservation(small(problem)) if flatten else small(problem))
    agent, pupil = make("TS-MR+", env, seed=0), make("TS-MR+", env)
    steps, log = list(rounds(env, agent, 30)), env.log
    for t, (obs, action, reward, _) in enumerate(steps):
        assert np.array_equal(log.observation(t), obs)
        assert (log.actions[t], log.rewards[t]) == (pytest.approx(action, abs=1e-6), reward)
    pupil.fit(log)
    assert pupil.theta_hat == pytest.approx(agent.theta_hat)
    assert not agent.bound_void
    env.reset()
    assert (len(env.log), len(log)) == (0, 30)


def test_blocks_are_stored_as_contexts(tmp_path):
    env = RecordLog(small("BlockContextual", n_actions=20))
    list(rounds(env, make("Random", env), 100))
    env.log.save(tmp_path / "log")
    assert np.load(tmp_path / "log")["rows"].shape == (100, 3)


def test_a_recorder_survives_its_spec_and_a_copy():
    env = RecordLog(small("RandomActions"), probability=1 / 7, noise_std=2)
    env.reset(seed=0), env.step(1)
    assert contents(copy.deepcopy(env).log) == contents(env.log)
    assert gym.make(env.spec).log.settings.noise_std == 2
    assert env.log.probabilities.tolist() == [1 / 7]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"obs": np.ones((2, 3))}, "obs must have shape"),
        ({"obs": [[np.nan, 0], [0, 0]]}, "obs must be finite"),
        ({"action": 2}, "action must be an integer from 0 to 1"),
        ({"action": None}, "action must"),
        ({"reward": np.nan}, "reward must be finite"),
        ({"reward": 7}, "reward_range"),
        ({"probability": 0}, "probability must be above 0"),
        ({"probability": 1.01}, "at most 1"),
        ({"mask": [0, 1]}, "mask does not allow"),
        ({"mask": [1]}, "mask must have shape"),
    ],
)
def test_a_bad_round_is_named_and_changes_nothing(change, message):
    log = Log(dim=2, noise_std=1, theta_bound=1, reward_range=(0, 1))
    good = {"obs": np.eye(2), "action": 0, "reward": 0.5, "probability": 0.5, "mask": [1, 1]}
    log.add(**good)
    before = contents(log)
    with pytest.raises(ValueError, match=message):
        log.add(**good | change)
    if np.shape(next(iter(change.values()))) == np.shape(good[next(iter(change))]):
        with pytest.raises(ValueError, match=f"in row 2, .*{message}"):
            log.extend(*([value, value, change.get(name, value)] for name, value in good.items()))
    assert contents(log) == before


def test_the_limit(monkeypatch):
    monkeypatch.setattr(buffers, "MAX_LOGGED_VALUES", 10)
    log = Log(dim=2, noise_std=1, theta_bound=1)
    log.extend([np.eye(2)] * 2, [0, 1], [0, 0])
    with pytest.raises(ValueError, match="limit of 10 values"):
        log.add(np.eye(2), 0, 0)
    assert len(log) == 2


@pytest.mark.parametrize("kind", ["sets", "blocks", "sphere", "table"])
def test_a_saved_log_opens_whole_and_goes_on(kind, tmp_path):
    if kind == "table":
        log = read_log(mailing(40), action="sent", reward="bought", probability="chance")
    else:
        log, _ = random_log(np.random.default_rng(0), kind, 20, 2, 0.5, masked=True)
    log.save(tmp_path / "log")
    for twin in (load_log(tmp_path / "log"), pickle.loads(pickle.dumps(log))):
        assert (contents(twin), audit(twin), twin.summary) == (contents(log), audit(log), log.summary)
        twin.add(log.observation(0), log.actions[0], 1.0)
        assert len(twin) == len(log) + 1


@pytest.mark.parametrize("name", ["actions", "row_starts", "slot_starts", "rewards", "allowed", "rows"])
def test_a_damaged_log_is_refused(name, tmp_path):
    random_log(np.random.default_rng(0), "sets", 5, 2, 0.5, masked=True)[0].save(tmp_path / "log")
    header, arrays = LOG_FORMAT.read(tmp_path / "log")
    arrays[name] = arrays[name] + 9 if arrays[name].dtype == np.int64 else arrays[name][1:]
    LOG_FORMAT.write(tmp_path / "log", header, arrays)
    with pytest.raises(ValueError, match="damaged linbandit log"):
        load_log(tmp_path / "log")


def test_a_pickle_that_names_the_folder_hold_opens_with_its_doubts():
    days = pd.DataFrame({"arm": ["A", "B"], "visitors": [900, 1000], "spent": [18, 30]})
    log = read_log(days, action="arm", reward="spent", trials="visitors", probability="observed")
    stored = pickle.dumps(log, protocol=0).replace(b"bandit_agents.logs.", b"bandit_agents.logs.hold.")
    assert pickle.loads(stored).design.doubts == log.design.doubts != ()


def test_format_1_opens():
    sets, table, sphere = (load_log(FIXTURES / f"{kind}.npz") for kind in ("sets", "table", "sphere"))
    assert contents(sets)[:3] == (
        [([[1, 0], [0, 1]], [1, 1]), ([[1, 2], [3, 4], [5, 6]], [0, 1, 1])],
        [0, 2],
        [0.5, -1],
    )
    assert (sets.probabilities[0], np.isnan(sets.probabilities[1]), sets.settings.theta_bound) == (0.25, True, 2)
    assert (table.arms, table.features, table.reward_range) == (["a", "b"], ["age"], (0, 1))
    assert (table.observation(0).tolist(), table.actions.tolist()) == ([-1, 1], [1, 0])
    assert (sphere.actions[0].tolist(), sphere.arms, audit(sphere).caveat) == (pytest.approx([0.6, 0.8]), [], "")


def test_what_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="single environment"):
        Log(small("Sphere", num_envs=2))
    with pytest.raises(ValueError, match="Missing: noise_std"):
        Log(dim=2, theta_bound=1)
    with pytest.raises(ValueError, match=r"make\(name, log\)"):
        make("OFUL", small("Sphere")).fit(Log(small("RandomActions")))


def test_a_log_that_a_vector_environment_resets_can_still_be_read():
    def create():
        return RecordLog(small("RandomActions", max_episode_steps=5))

    envs = gym.vector.SyncVectorEnv([create] * 2, autoreset_mode="SameStep")
    envs.reset(seed=0)
    rewards = np.array([envs.step([0, 1])[1] for _ in range(7)])
    assert [log.rewards.tolist() for log in envs.get_attr("last_log")] == rewards[:5].T.tolist()
    assert [len(log) for log in envs.get_attr("log")] == [2, 2]


def test_a_step_that_only_resets_is_no_round():
    env = RecordLog(gym.wrappers.Autoreset(small("RandomActions", max_episode_steps=3)))
    env.reset(seed=0)
    steps = [env.step(0) for _ in range(9)]
    assert env.log.rewards.tolist() == [step[1] for step in steps if step[4]["optimal_action"] >= 0]
    assert len(env.log) == 7
    assert np.array_equal(env.log.observation(3), steps[3][0])


def test_a_uniform_players_probability_follows_the_mask():
    env = RecordLog(small("RandomActions", n_actions=10, availability=0.5), probability=0.1)
    masks = [env.reset(seed=0)[1]["action_mask"]]
    for _ in range(20):
        masks.append(env.step(masks[-1].argmax())[4]["action_mask"])
    assert env.log.probabilities == pytest.approx(1 / np.sum(masks[:-1], axis=1))
    env = RecordLog(env.env, probability=0.7)
    with pytest.raises(ValueError, match="cannot be worked out under a mask"):
        env.step(env.reset(seed=0)[1]["action_mask"].argmax())


def test_a_pickle_keeps_a_users_attributes_whatever_their_names():
    log = Log(dim=2, noise_std=1, theta_bound=1)
    log.items, log.slots = ["hat"], 3
    again = pickle.loads(pickle.dumps(log))
    assert (again.items, again.slots) == (["hat"], 3)
