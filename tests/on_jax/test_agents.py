"""The agents in JAX, held to the NumPy agents round by round, on the same inputs."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support.commands import linbandit
from support.loops import SMALL

import bandit_agents as ba
import bandit_agents.jax as on_jax
import bandit_envs.jax
from bandit_common.tracing import quick

KEY = jax.random.key(0)
PROBLEMS = {name: (name, arguments) for name, arguments in SMALL.items()} | {
    "masks": ("RandomActions", SMALL["RandomActions"] | {"availability": 0.6}),
    "contexts": ("BlockContextual", SMALL["BlockContextual"] | {"observation": "context", "availability": 0.6}),
    "sphere with a prior": ("Sphere", {"dim": 3, "prior": ("normal", [1, 2, 3], [3, 1, 2])}),
    "rates": ("Arms", {"n_actions": 4, "availability": 0.7}),
}
FAMILY = [
    ("OFUL", {}),
    ("TS-Freq", {"horizon": None}),
    ("TS-MR", {"inflation": "posterior", "mu": 4}),
    ("Greedy-MR", {"mu": 3}),
    ("TS-MR+", {"mu": 2.5, "optimism": lambda t: 1 / t}),
    ("LinUCB", {"alpha": 0.5, "mu": 2.5}),
]


@pytest.fixture
def in_double():
    with jax.enable_x64():
        yield


def both(problem):
    name, arguments = PROBLEMS[problem]
    return gym.make(f"LinearBandit-{name}-v0", **arguments), bandit_envs.jax.make(
        f"LinearBandit-{name}-v0", **arguments
    )[0]


def side_by_side(problem, name, settings, monkeypatch):
    """Both decide on each round, from the same normals. After some random rounds, both learn what NumPy's played."""
    env, twin_env = both(problem)
    agent = ba.make(name, env, ties="first", **settings)
    twin = on_jax.make(name, twin_env, ties="first", **settings)

    def normals(rows, count):
        return np.array(jax.random.normal(quick(key), (count,)))[None]

    monkeypatch.setattr(agent.player.normals, "take", normals)
    belief, (obs, info), explorer = twin.init(), env.reset(seed=1), ba.make("Random", env, seed=0)
    for number, key in enumerate(jax.random.split(KEY, 60)):
        mask = info.get("action_mask")
        action = (explorer if number < 5 else agent).act(obs, mask)
        if number >= 5:
            yield action, agent.decision, *twin.decide(key, belief, obs, mask)
        next_obs, reward, _, _, info = env.step(action)
        agent.update(obs, action, reward, mask)
        belief, obs = twin.update(belief, obs, action, reward, mask), next_obs
    np.testing.assert_allclose(belief.theta_hat, agent.theta_hat, rtol=1e-8, atol=1e-10)
    assert (belief.regret_bound, belief.bound_void) == (pytest.approx(agent.regret_bound), agent.bound_void)


@pytest.mark.parametrize(("name", "settings"), FAMILY, ids=[name for name, _ in FAMILY])
@pytest.mark.parametrize("problem", ["Sphere", "masks", "BlockContextual", "PriorMismatch"])
def test_the_family_decides_as_on_numpy_and_for_the_same_reasons(problem, name, settings, monkeypatch, in_double):
    for action, reasons, twins_action, twins_reasons in side_by_side(problem, name, settings, monkeypatch):
        np.testing.assert_allclose(twins_action, action, atol=1e-6)
        np.testing.assert_allclose(np.array(twins_reasons), reasons, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        *((problem, "Thompson") for problem in ("contexts", "sphere with a prior")),
        *((problem, "Trained") for problem in ("rates", "sphere with a prior")),
    ],
)
def test_policies_on_a_posterior_decide_as_on_numpy(problem, name, monkeypatch, in_double):
    if name == "Trained":
        name = ba.Trained(lambda shown: 1 * (shown[:, 5] > 0.6) if problem == "rates" else shown[:, 1:4], ranked=True)
    for action, _, twins_action, _ in side_by_side(problem, name, {"mu": 3}, monkeypatch):
        np.testing.assert_allclose(twins_action, action, atol=1e-5)


@pytest.mark.parametrize("name", ["Thompson", "Random", "Greedy"])
def test_draws_and_ties_have_the_numpy_agents_probabilities(name):
    env, twin_env = both("rates")
    agent, twin, obs, mask = ba.make(name, env), on_jax.make(name, twin_env), np.eye(4), np.array([1, 1, 0, 1])
    belief = twin.init()
    for action, reward in [(0, 1.0), (1, 1.0), (3, 0.0), (2, 1.0)]:
        agent.update(obs, action, reward)
        belief = twin.update(belief, obs, action, reward)
    actions = jax.vmap(twin.act, (0, None, None, None))(jax.random.split(KEY, 4000), belief, obs, mask)
    assert np.bincount(actions, minlength=4) / 4000 == pytest.approx(agent.probabilities(obs, mask), abs=0.025)


def test_the_guard_takes_any_function_and_a_false_bound_is_void():
    settings, actions = {"dim": 2, "noise_std": 0.1, "theta_bound": 1, "mu": 2}, jnp.eye(2)
    guarded = on_jax.course_correct(lambda obs: obs[0].argmax(), **settings)
    belief = guarded.init()
    assert (
        guarded.act(KEY, belief, actions)
        == on_jax.course_correct(lambda obs: 7, **settings).act(KEY, belief, actions)
        == 0
    )
    for action in [0, 1] * 10:
        belief = guarded.update(belief, actions, action, 0.1 + 0.8 * action)
    assert (guarded.act(KEY, belief, actions), belief.bound_void) == (1, False)
    assert guarded.update(belief, actions, 1, 50.0).bound_void


@pytest.mark.parametrize("ranked", [False, True])
@pytest.mark.parametrize("problem", ["rates", "contexts", "sphere with a prior"])
def test_the_view_shows_what_numpys_would_and_forgets_at_a_reset(problem, ranked, in_double):
    env, inner = both(problem)
    view, params, seen = (
        on_jax.ShowBelief(inner, ranked=ranked),
        inner.default_params.replace(max_steps_in_episode=6),
        [],
    )
    policy = ba.Trained(lambda shown: seen.append(shown[0]) or np.array([action]), 6, ranked)
    shown, state = view.reset(KEY, params)
    for number, key in enumerate(jax.random.split(KEY, 9)):
        agent = agent if number % 6 else ba.make(policy, env, certificate=False)  # noqa: F821
        action = np.array([1.0, 0.5, -0.2]) if state.action_mask is None else int(state.action_mask.argmax())
        obs, mask = inner.observe(state.inner), state.inner.action_mask
        played = agent.act(obs, mask)
        np.testing.assert_allclose(shown, seen[-1], atol=1e-5)
        best = view.step(key, state, action, params)[4]["optimal_action"]
        assert view.step(key, state, best, params)[4]["regret"] == pytest.approx(0, abs=1e-9)
        shown, state, reward, done, _ = view.step(key, state, action, params)
        agent.update(obs, played, float(reward), mask)
        assert (done, shown.shape) == (number == 5, view.observation_space(params).shape)


@pytest.mark.parametrize(("problem", "arguments"), [("wine", {}), ("sphere", {"dim": 3, "noise_std": 0})])
def test_evaluate_gives_the_same_kind_of_results_in_single_precision(problem, arguments, tmp_path):
    """With no noise, λ is 1e-8."""
    record = ["regret_bound", "mu_hat", "alignment", *["min_frac"] * (problem == "wine")]
    settings = {"runs": 60, "horizon": 260, "env_kwargs": arguments, "record": record, "record_every": 100}
    ours = ba.evaluate(problem, ["TS-MR+"], backend="jax", out=tmp_path, batch_size=30, **settings)
    theirs = ba.evaluate(problem, ["TS-MR+"], **settings)
    assert ours.summary().columns.tolist() == theirs.summary().columns.tolist()
    assert ours.bound_kind("TS-MR+") == theirs.bound_kind("TS-MR+")
    for metric in ours.metrics:
        rows = [results.curves(metric)["TS-MR+"].astype(float) for results in (ours, theirs)]
        assert rows[0].shape == rows[1].shape
        first, second = (one.mean(axis=1) for one in rows)
        assert first.mean() == pytest.approx(
            second.mean(), rel=0.02, abs=4 * np.hypot(first.std(), second.std()) / 60**0.5
        )
    assert np.array_equal(ba.load_results(tmp_path).regret["TS-MR+"], ours.regret["TS-MR+"])
    with pytest.raises(ValueError, match="backend was 'jax, in float32'"):
        ba.evaluate(problem, ["TS-MR+"], out=tmp_path, **settings)


def test_sweep_and_reproduce_take_the_back_end(capsys, tmp_path):
    swept = ba.sweep("arms", ["Random"], over={"n_actions": [2, 9]}, runs=50, backend="jax")
    assert [one.finals()["Random"].mean() for one in swept.results.values()] == pytest.approx([16.7, 40], rel=0.25)
    assert linbandit(capsys, "reproduce", "example3", "--runs=8", "--backend=jax", f"--out={tmp_path}").code == 0
    finals = ba.load_results(tmp_path).finals()
    assert finals["Greedy"].mean() > 20 * finals["Greedy-MR"].mean()


@pytest.mark.parametrize(
    ("agent", "settings", "message"),
    [
        ("Auto", {}, "JAX has no Auto. It has"),
        ({"name": "OFUL", "forgetting": 0.9}, {}, "JAX takes no forgetting"),
        ({"name": "LinTS", "inflation": lambda t: 1 if t < 9 else 0}, {}, "inflation cannot be traced"),
        (lambda env, seed: ba.make("OFUL", env), {}, "the factory of 'one'"),
        ("OFUL", {"record": "theorem1"}, "record='theorem1'"),
        ("OFUL", {"feedback_every": 2}, "feedback_every"),
        ("OFUL", {"backend": "torch"}, "backend"),
    ],
)
def test_what_jax_lacks_is_refused_by_name(agent, settings, message):
    with pytest.raises(ValueError, match=message):
        ba.evaluate("arms", {"one": agent}, runs=2, **{"backend": "jax"} | settings)


def test_the_example_in_short(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["ppo_jax.py", "--updates=12", "--tasks=40"])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "ppo_jax.py"))
    ppo, guarded, thompson = map(float, re.findall(r"(?m) (\d+\.\d+) +\d+\.\d+$", capsys.readouterr().out))
    assert max(ppo, guarded) < 3 * thompson  # Untrained, it loses over ten times as much.


def test_many_runs_of_several_agents_on_the_sphere_come_to_an_end():
    """Such a batch can hang Newton's loop, or jaxlib's threads."""
    code = "ba.evaluate('sphere', ['OFUL', 'LinTS'], runs=1000, horizon=50, env_kwargs={'dim': 5}, backend='jax')"
    subprocess.run([sys.executable, "-c", f"import bandit_agents as ba; {code}"], check=True, timeout=200)


def test_the_manuals_page(capsys):
    page = (Path(__file__).parents[2] / "docs" / "jax.md").read_text(encoding="utf-8")
    exec(re.search(r"(?ms)^```python\n(.*?)^```$", page)[1], {})
    assert "guarantee" in capsys.readouterr().out
