"""Views, agents, Stable-Baselines3 and Minari agree with Gymnasium on where an episode ends, in any kind of vector."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import bandit_agents as ba
from bandit_envs import ShowHistory, for_sb3

ARMS = "LinearBandit-Arms-v0"
SMALL = {"n_actions": 3, "max_episode_steps": 8}
both_kinds = pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
minari_is_chatty = pytest.mark.filterwarnings("ignore:`.*` is set to None", "ignore:env_spec is None")


class OwnArms(gym.Env):
    """Its last arm is never allowed, which it says as sb3-contrib asks. An episode terminates after its `rounds`."""

    observation_space = gym.spaces.Box(-10, 10, (3, 1), np.float64)
    action_space = gym.spaces.Discrete(3)
    noise_std = theta_bound = 1.0

    def __init__(self, rounds=3):
        self.rounds = rounds

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.t = 0
        return np.zeros((3, 1)), {}

    def step(self, action):
        self.t += 1
        is_over = self.t == self.rounds
        info = {"regret": 0.0, "is_success": True} if is_over else {"regret": 0.0}
        return np.full((3, 1), float(self.t)), 1.0, is_over, False, info

    def action_masks(self):
        return np.array([True, True, False])


def runs(count=2, kind="vector_entry_point", **arguments):
    return gym.make_vec(ARMS, count, vectorization_mode=kind, **SMALL | arguments)


@pytest.fixture
def sb3():
    pytest.importorskip("torch").set_num_threads(1)
    return pytest.importorskip("stable_baselines3")


@pytest.fixture
def minari(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    return pytest.importorskip("minari")


@pytest.mark.parametrize("limits", [(100, 1000), (1000, 100)])
def test_the_horizon_is_the_least_time_limit(limits):
    def limited():
        return gym.wrappers.TimeLimit(gym.make(ARMS, max_episode_steps=limits[0]), limits[1])

    assert [ba.make("LookAhead", env).settings.horizon for env in (limited(), SyncVectorEnv([limited]))] == [100, 100]
    view = ba.ShowBelief(limited())
    view.reset(seed=0)
    steps = [view.step(0) for _ in range(100)]
    assert [(shown[-1], *ends) for shown, _, *ends, _ in steps[-2:]] == [
        (np.float32(0.01), False, False),
        (0, True, True),
    ]


def test_a_view_around_autoreset_forgets_when_the_task_changes():
    view = ba.ShowBelief(gym.wrappers.Autoreset(gym.make(ARMS, n_actions=2, max_episode_steps=3)))
    first, _ = view.reset(seed=0)
    shown = [view.step(1)[0] for _ in range(5)]  # The fourth step only resets.
    assert [np.array_equal(one, first) for one in shown] == [False, False, False, True, False]


def test_sync_vectors_that_share_their_metadata_keep_their_own_autoreset_mode():
    envs = runs(kind="sync", theta=[1, 1, 1], max_episode_steps=2, vector_kwargs={"autoreset_mode": "SameStep"})
    envs.metadata = envs.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}  # As a second did, until Gymnasium 1.4.
    view = ShowHistory(envs)
    view.reset(seed=0)
    assert [view.step(np.ones(2, int))[0][0, -1] for _ in range(3)] == [0.5, 1, 0.5]


@both_kinds
def test_each_run_takes_its_row_of_theta(kind):
    envs = runs(kind=kind)
    envs.reset(seed=3, options={"theta": [[0.9, 0.1, 0.1], [0.1, 0.1, 0.9]]})
    assert envs.step(np.zeros(2, int))[4]["optimal_action"].tolist() == [0, 2]
    with pytest.raises(ValueError, match="a row for each of the 2 runs"):
        envs.reset(options={"theta": np.zeros((3, 3))})


def test_a_view_of_a_vector_has_the_masks_of_its_runs():
    view = ShowHistory(SyncVectorEnv([OwnArms] * 2))
    view.reset(seed=0)
    assert view.action_masks().tolist() == [[True, True, False]] * 2


def test_the_spec_of_a_view_with_arrays_in_its_prior_is_json():
    view = ba.ShowBelief(gym.make(ARMS, n_actions=3), prior=("beta", np.array([1.0, 2.0, 3.0]), 2))
    twin = gym.make(EnvSpec.from_json(view.spec.to_json()))
    assert np.array_equal(twin.reset(seed=0)[0], view.reset(seed=0)[0])


@pytest.mark.slow
@both_kinds
@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_adapter_does_as_the_stock_vector_does(sb3, kind, mode):
    from stable_baselines3.common.env_util import make_vec_env

    resetting = {"vector_kwargs": {"autoreset_mode": mode}} if kind == "sync" else {"autoreset_mode": mode}
    ours = for_sb3(runs(3, kind, availability=0.5, **resetting))
    stock = make_vec_env(ARMS, 3, env_kwargs=SMALL | {"availability": 0.5})
    for envs in (ours, stock):
        envs.seed(0)
        envs.set_options({"theta": [0.1, 0.2, 0.9]})
        envs.reset()
    for _ in range(20):
        masks = stock.env_method("action_masks")
        np.testing.assert_equal(ours.env_method("action_masks", indices=[2, 0]), [masks[2], masks[0]])
        for name in ("theta", "noise_std", "action_space"):
            np.testing.assert_equal(ours.get_attr(name, indices=[1]), stock.get_attr(name, indices=[1]))
        steps = [envs.step(np.argmax(masks, axis=1)) for envs in (ours, stock)]
        for info in (*steps[0][3], *steps[1][3]):
            info.get("episode", {}).pop("t", None)
        np.testing.assert_equal(*steps)
        np.testing.assert_equal(*([info["action_mask"] for info in envs.reset_infos] for envs in (ours, stock)))


@pytest.mark.slow
def test_a_call_for_one_run_reaches_no_other(sb3):
    native, sync = for_sb3(runs(3)), for_sb3(runs(3, "sync"))
    for envs in (native, sync):
        with pytest.raises(ValueError, match="the runs reset together"):
            envs.env_method("reset", indices=[0])
    with pytest.raises(ValueError, match="vectorization_mode='sync'"):
        native.set_attr("noise_std", 2, indices=[0])
    sync.env_method("set_wrapper_attr", "noise_std", 2, indices=[0])
    sync.set_attr("noise_std", 3, indices=[1])
    assert sync.get_attr("noise_std") == [2, 3, 0.5]


@pytest.mark.slow
def test_a_run_gets_only_the_keys_that_it_reported(sb3):
    envs = for_sb3(SyncVectorEnv([lambda: OwnArms(1), lambda: OwnArms(5)]))
    envs.reset()
    assert ["is_success" in info for info in envs.step(np.zeros(2, int))[3]] == [True, False]


@pytest.mark.slow
def test_a_trainer_gets_its_learning_curve_and_its_masks(sb3):
    from sb3_contrib import MaskablePPO
    from stable_baselines3.common.monitor import Monitor

    masked = {"availability": 0.5}
    recorded = gym.wrappers.vector.RecordEpisodeStatistics(runs(**masked))
    for envs in (runs(**masked), recorded, runs(kind="sync", wrappers=[Monitor], **masked)):
        model = MaskablePPO("MlpPolicy", for_sb3(envs), n_steps=32, batch_size=64, n_epochs=1, seed=0).learn(64)
        assert [episode["l"] for episode in model.ep_info_buffer] == [8] * 8


@pytest.mark.slow
def test_a_trainer_adds_no_value_after_the_last_round_of_a_single_view(sb3):
    env = ba.ShowBelief(gym.make(ARMS, theta=[1.0, 1.0], max_episode_steps=4))
    model = sb3.PPO("MlpPolicy", env, n_steps=4, batch_size=4, gamma=1.0, seed=0)
    model.policy.value_net.bias.data.fill_(5.0)
    assert model.learn(4).rollout_buffer.rewards.ravel().tolist() == [1.0] * 4


@pytest.mark.slow
@minari_is_chatty
def test_minari_gets_each_episode_of_a_run_apart(minari, tmp_path):
    spec = EnvSpec("OwnArms-v0", entry_point=OwnArms, max_episode_steps=9)
    ba.collect(spec, "Random", runs=2, horizon=8, progress=False).save(tmp_path / "runs.npz")
    episodes = list(ba.load_runs(tmp_path / "runs.npz").to_minari("own/random-v0"))
    assert [episode.observations[:, 0, 0].tolist() for episode in episodes] == [
        [0, 1, 2, 3],
        [0, 1, 2, 3],
        [0, 1, 2],
    ] * 2
    assert [(episode.terminations[-1], episode.truncations[-1]) for episode in episodes] == [(1, 0), (1, 0), (0, 1)] * 2


@pytest.mark.slow
@minari_is_chatty
@pytest.mark.parametrize("kind", ["hdf5", "arrow", "parquet"])
def test_each_of_minaris_formats_reads_back(minari, kind):
    kept = ba.collect("arms", "Random", runs=2, horizon=5, progress=False)
    infos = kept.to_minari(f"arms/{kind}-v0", data_format=kind)[1].infos
    assert infos["regret"].cumsum()[1:] == pytest.approx(kept.regret[1])
    assert infos["optimal_action"].tolist() == [-1, *kept.optimal_actions[1]]


@pytest.mark.slow
@minari_is_chatty
def test_a_dataset_from_a_file_recovers_its_environment_in_any_folder(minari, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{x:.3f},{y:.3f},{'ab'[int(x > y)]}" for x, y in np.random.default_rng(0).random((60, 2))]
    (tmp_path / "rows.csv").write_text("\n".join(["x,y,label", *rows]))
    dataset = ba.collect("rows.csv", "Random", runs=1, horizon=5, progress=False).to_minari("rows/random-v0")
    monkeypatch.chdir("sets")
    assert np.array_equal(dataset.recover_environment().reset(seed=0)[0], dataset[0].observations[0])
