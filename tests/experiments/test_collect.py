"""`collect`, its file, and Minari."""

import gc
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import bandit_agents as ba

FIELDS = ("observations", "masks", "actions", "rewards", "regret", "optimal_actions", "thetas")
PROBLEMS = {
    "Arms": {"n_actions": 3},
    "FixedActions": {"dim": 2, "n_actions": 3, "availability": 0.6},
    "BlockContextual": {"n_actions": 2, "context_dim": 2, "drift": 0.1},
    "Sphere": {"dim": 2},
    "Wheel": {},
}


def by_hand(env_id, arguments, seed, rounds):
    env = gym.make(env_id, max_episode_steps=rounds, **arguments)
    agent, (obs, info), rows = ba.make("Thompson", env, seed=seed), env.reset(seed=seed), []
    for _ in range(rounds):
        mask, theta = info.get("action_mask"), env.unwrapped.theta
        action = agent.act(obs, mask)
        following, reward, _, _, info = env.step(action)
        agent.update(obs, action, reward, mask)
        rows.append((obs, mask, action, reward, info["regret"], info["optimal_action"], theta))
        obs = following
    return dict(zip(FIELDS, zip(*rows, strict=True), strict=True))


def assert_same(runs, others, fields=FIELDS):
    for name in fields:
        np.testing.assert_array_equal(getattr(runs, name), getattr(others, name), name, strict=True)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_runs_are_those_of_a_plain_loop_however_they_are_played_and_kept(problem, tmp_path):
    env_id, arguments = f"LinearBandit-{problem}-v0", PROBLEMS[problem]
    settings = {"runs": 3, "seed": 5, "horizon": 6, "env_kwargs": arguments}
    runs = ba.collect(env_id, "Thompson", **settings)
    expected = by_hand(env_id, arguments, seed=6, rounds=6)
    expected |= {
        "regret": np.cumsum(expected["regret"]),
        "thetas": expected["thetas"][slice(None) if "drift" in arguments else 0],
    }
    for name in FIELDS:
        kept = getattr(runs, name)
        assert np.all(np.equal(expected[name], None)) if kept is None else np.allclose(kept[1], expected[name]), name

    alone = ba.collect(env_id, lambda env, seed: ba.make("Thompson", env, seed=seed), **settings)
    assert_same(runs, alone, set(FIELDS) - {"actions"})
    assert np.allclose(runs.actions, alone.actions, rtol=0, atol=1e-7)  # A batch scales a float32 action to length 1.
    for _ in range(2):  # The second time, from the folder.
        assert_same(runs, ba.collect(env_id, {"name": "Thompson"}, batch_size=2, out=tmp_path / "chunks", **settings))
    runs.save(tmp_path / "runs.npz")
    for twin in (ba.load_runs(tmp_path / "runs.npz"), pickle.loads(pickle.dumps(runs))):
        assert_same(runs, twin)
        assert (twin.observation_space, twin.action_space) == (runs.observation_space, runs.action_space)


@pytest.mark.parametrize(("problem", "kept"), [("arms", (1, 1)), ("fixed-actions", (4, 1)), ("clicks", (4, 31))])
def test_a_fixed_action_set_is_kept_once(problem, kept, tmp_path):
    runs = ba.collect(problem, "Random", runs=4, horizon=30)
    runs.save(tmp_path / "runs.npz")
    with np.load(tmp_path / "runs.npz") as file:
        assert (file["observations"].shape[:2], runs.observations.shape[:2]) == (kept, (4, 30))


def test_what_cannot_be_collected_is_refused_before_it_is_played():
    with pytest.raises(ValueError, match="past the limit of 500,000,000"):
        ba.collect("example1", "Random", runs=1000)
    with pytest.raises(ValueError, match="plays one agent"):
        ba.collect("arms", ["Random", "Thompson"], runs=1)


def test_the_first_format_opens_whole():
    path = Path(__file__).parents[1] / "fixtures" / "collected-1" / "runs.npz"
    stored = ba.load_runs(path)
    with np.load(path) as arrays:
        expected = {name: arrays[name] for name in FIELDS}
    expected["masks"] = expected["masks"][:, :-1]
    for name in FIELDS:
        np.testing.assert_array_equal(
            getattr(stored, name), np.broadcast_to(expected[name], getattr(stored, name).shape)
        )
    assert (stored.observations.shape, stored.truncated.sum(axis=0).tolist()) == ((3, 6, 3, 2), [0, 0, 0, 0, 0, 3])


@pytest.fixture
def minari(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return pytest.importorskip("minari")


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_minari_dataset_is_written_loaded_and_played_again(problem, minari):
    arguments = PROBLEMS[problem] | ({"prior": ("beta", np.ones(3), 2)} if problem == "Arms" else {})
    runs = ba.collect(f"LinearBandit-{problem}-v0", "Thompson", runs=3, horizon=6, env_kwargs=arguments)
    runs.to_minari("linbandit/test/thompson-v0")
    dataset = minari.load_dataset("linbandit/test/thompson-v0")
    env, episode = dataset.recover_environment(), dataset[2]
    (metadata,) = dataset.storage.get_episode_metadata([2])
    assert (dataset.total_steps, episode.truncations.tolist()) == (18, [False] * 5 + [True])
    assert np.array_equal(env.reset(seed=int(metadata["seed"]))[0], episode.observations[0])
    for t, action in enumerate(episode.actions):
        obs, reward, _, truncated, info = env.step(action)
        assert (obs, reward) == (
            pytest.approx(episode.observations[t + 1]),
            pytest.approx(episode.rewards[t], abs=1e-5),
        )
        for name, values in episode.infos.items():
            assert info[name] == pytest.approx(values[t + 1], abs=1e-5)
    assert truncated


@pytest.mark.slow
def test_an_environment_with_code_in_it_is_not_recovered_as_another(minari):
    runs = ba.collect("arms", "Random", runs=1, env_kwargs={"prior": lambda generator: generator.random(10) / 2})
    with pytest.warns(UserWarning, match="env_spec is None"):
        dataset = runs.to_minari("linbandit/code-v0")
    with pytest.raises(ValueError, match="cannot be recovered"):
        dataset.recover_environment()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:`.*` is set to None", "ignore:Implicitly cleaning up")
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("FixedActions", {"actions": np.eye(2), "theta": np.ones(2)}),
        ("Classification", {"data": (np.eye(4), np.arange(4) % 2)}),
    ],
)
def test_minaris_own_collector_records_infos_and_recovers_arrays(name, arguments, minari):
    env = minari.DataCollector(gym.make(f"LinearBandit-{name}-v0", max_episode_steps=3, **arguments), record_infos=True)
    first = env.reset(seed=0)[0]
    regrets = [env.step(action)[4]["regret"] for action in (0, 1, 0)]
    dataset = env.create_dataset("linbandit/own-v0")
    env.close()
    del env
    gc.collect()  # Minari leaves a temporary folder to the collector, which warns.
    assert dataset[0].infos["regret"].tolist() == [0, *regrets]
    assert np.array_equal(dataset.recover_environment().reset(seed=0)[0], first)


def test_the_second_format_keeps_where_episodes_ended():
    stored = ba.load_runs(Path(__file__).parents[1] / "fixtures" / "collected-2" / "runs.npz")
    assert (stored.terminated[0].nonzero()[0].tolist(), stored.truncated[0].nonzero()[0].tolist()) == ([2, 5], [7])
