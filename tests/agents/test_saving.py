import copy
import pickle
import pickletools
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import players
from support.loops import AGENTS, SMALL, actions_of, advance, small

from bandit_agents import POFUL, Model, course_correct, load, make
from bandit_agents.agent.saved_form import AGENT_FORMAT
from bandit_common.files import Format

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("problem", SMALL)
@pytest.mark.parametrize("num_envs", [None, 2])
def test_a_loaded_agent_continues_exactly(tmp_path, name, problem, num_envs):
    env = small(problem, num_envs)
    agent = make(name, env, seed=0)
    obs = advance(env, agent, 250)
    agent.save(tmp_path / "agent")
    twin, twin_env = load(tmp_path / "agent"), pickle.loads(pickle.dumps(env))
    assert repr(twin) == repr(agent)
    np.testing.assert_array_equal(twin.decision, agent.decision)
    np.testing.assert_array_equal(actions_of(twin_env, twin, 20, obs=obs), actions_of(env, agent, 20, obs=obs))
    np.testing.assert_array_equal(twin.regret_bound, agent.regret_bound)


def test_rounds_51_to_100_in_a_new_process(tmp_path):
    env = small("Sphere")
    agent = make("TS-MR+", env, seed=0)
    obs = advance(env, agent, 50)
    agent.save(str(tmp_path / "agent"))
    (tmp_path / "env").write_bytes(pickle.dumps(env))
    code = """
import pickle, bandit_agents
agent, env = bandit_agents.load("agent"), pickle.load(open("env", "rb"))
for _ in range(50):
    action = agent.act([1.0])
    agent.update([1.0], action, env.step(action)[1])
    print(*action.tolist())
"""
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    np.testing.assert_array_equal(np.loadtxt(output.splitlines()), actions_of(env, agent, 50, obs=obs))


def test_functions_are_passed_again(tmp_path):
    env, path = small("RandomActions"), tmp_path / "agent"
    course_correct(lambda obs: 3, env, mu=np.inf).save(path)
    with pytest.raises(ValueError, match=r"load\(path, policy=<function>\)"):
        load(path)
    assert load(path, policy=lambda obs: 4).act(env.reset()[0]) == 4
    make("POFUL", env, optimism=lambda t: t).save(path)
    with pytest.raises(ValueError, match=r"load\(path, optimism=<function>\)"):
        load(path, policy=lambda obs: 4)
    assert load(path, optimism=lambda t: t).decision is None


def rewrite(path, version=AGENT_FORMAT.version, header=None, **arrays):
    old_header, old_arrays = AGENT_FORMAT.read(path)
    del old_header["version"]
    Format(AGENT_FORMAT.name, version).write(path, old_header | (header or {}), old_arrays | arrays)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-200]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_bytes(pickle.dumps({})), "not a linbandit agent"),
        (lambda path: np.savez(path, root=np.eye(2)), "not a linbandit agent"),
        (lambda path: Format("other", 1).write(path, {}, {}), "not a linbandit agent"),
        (lambda path: rewrite(path, version=99), "version 99.*Upgrade"),
        (lambda path: rewrite(path, root=np.eye(2)), "root has the wrong shape"),
        (lambda path: rewrite(path, log_det=np.array([np.nan])), "log_det has the wrong"),
        (lambda path: rewrite(path, normals=np.ones((2, 3, 1))), "normals has the wrong shape"),
        (lambda path: rewrite(path, header={"kind": "Other"}), "damaged"),
        (lambda path: rewrite(path, header={"settings": None}), "damaged"),
    ],
)
def test_a_bad_file_gets_a_clear_error(tmp_path, damage, message):
    make("TS-MR", small("Sphere")).save(tmp_path / "agent.npz")
    damage(tmp_path / "agent.npz")
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "agent.npz")


@pytest.mark.slow
def test_a_process_killed_while_saving_leaves_a_whole_file(tmp_path):
    code = """
import bandit_agents
agent = bandit_agents.make("OFUL", dim=1000, noise_std=1, theta_bound=1)
agent.save("agent")
print(flush=True)
for _ in range(1000):
    agent.save("agent")
"""
    for delay in (0.003, 0.02, 0.05):
        with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stdout=subprocess.PIPE) as child:
            child.stdout.readline()
            time.sleep(delay)
            child.kill()
        assert load(tmp_path / "agent").settings.dim == 1000


@pytest.mark.parametrize("problem", ["Sphere", "RandomActions", "BlockContextual"])
def test_agents_saved_in_format_1_still_open(problem):
    """Each is TS-MR+ after 50 rounds. The record holds its state, and the ten rounds that followed."""
    agent = load(FIXTURES / f"agent-{problem}.npz")
    with np.load(FIXTURES / f"record-{problem}.npz") as record:
        np.testing.assert_array_equal(agent.theta_hat, record["theta_hat"])
        assert (agent.rounds, agent.regret_bound) == (50, record["regret_bound"])
        for obs, action, reward in zip(record["observations"], record["actions"], record["rewards"], strict=True):
            np.testing.assert_allclose(agent.act(obs), action, atol=1e-6)
            agent.update(obs, action, reward)


def test_reseeded_copies_explore_independently(tmp_path):
    env = small("RandomActions")
    obs, agent = env.reset(seed=0)[0], make("LinTS", env, seed=0)
    agent.act(obs)
    agent.save(tmp_path / "agent")

    def choice(*seed):
        copy = load(tmp_path / "agent")
        if seed:
            copy.reseed(*seed)
        return copy.act(obs)

    assert len({choice() for _ in range(30)}) == 1
    assert len({choice(None) for _ in range(30)}) > 1
    assert [choice(seed) for seed in range(9)] == [make("LinTS", env, seed=seed).act(obs) for seed in range(9)]


@pytest.mark.parametrize("label", ["scheduled", "guarded", "posterior"])
def test_batches_saved_in_format_1_go_on_as_if_never_stopped(label):
    env = players.environment("BlockContextual", 2)
    agent = players.agent_for(label, env)
    players.play_recorded("BlockContextual", agent, 250, 2)
    obs, _ = env.reset(seed=1)
    functions = {name: value for name, value in agent.player.arguments().items() if callable(value)}
    loaded, twin_env = load(FIXTURES / f"batch-{label}.npz", **functions), pickle.loads(pickle.dumps(env))
    assert (type(loaded), repr(loaded)) == (type(agent), repr(agent))
    np.testing.assert_array_equal(actions_of(twin_env, loaded, 30, obs=obs), actions_of(env, agent, 30, obs=obs))
    np.testing.assert_allclose(loaded.regret_bound, agent.regret_bound)


def test_a_pickle_names_nothing_of_the_layout():
    names = {
        value
        for _, value, _ in pickletools.genops(pickle.dumps(make("TS-MR+", small("Sphere"))))
        if isinstance(value, str)
    }
    assert {name for name in names if name.startswith("bandit_")} == {"bandit_agents.policies.agents"}


def test_a_pickle_of_format_1_still_opens():
    env = small("RandomActions")
    agent = make("TS-MR+", env, seed=0)
    players.play_recorded("RandomActions", agent, 250)
    unpickled = pickle.loads((FIXTURES / "agent.pickle").read_bytes())
    np.testing.assert_array_equal(actions_of(env, unpickled, 20), actions_of(env, agent, 20))


def test_a_newer_pickle_fails_loudly():
    agent = make("OFUL", small("Sphere"))
    state = agent.__getstate__()
    state["header"]["version"] = 99
    with pytest.raises(ValueError, match="version 99"):
        agent.__setstate__(state)


class Named(POFUL):
    def __init__(self, name):
        super().__init__(dim=2, noise_std=1, theta_bound=1, optimism=np.sqrt)
        self.name, self.delta = name, "mine"


def test_a_pickle_keeps_a_subclass_its_attributes_and_its_functions():
    twin = copy.deepcopy(Named("Ada"))
    assert (type(twin), twin.name, twin.delta, twin.act([[0, 1], [2, 0]])) == (Named, "Ada", "mine", 1)


def test_a_saved_array_keeps_its_name_when_its_attribute_is_renamed():
    class Before(Model):
        def __init__(self):
            self.total = np.ones(2)

    class After(Model):
        saved = {"rewards_so_far": "total"}

        def __init__(self):
            self.rewards_so_far = np.zeros(2)

    after = After()
    after.restore(Before().state(), 1)
    assert (after.rewards_so_far.tolist(), list(after.state())) == ([1, 1], ["total"])
