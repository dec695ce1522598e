"""The problems' random numbers, against SciPy's distributions."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bandit_envs.core.draws import Draws

SYNTHETIC = "Arms Traffic Sphere RandomActions BlockContextual PriorMismatch FixedActions EndOfOptimism Clicks Wheel"
LAWS = [
    (lambda draws: draws.random(5), stats.uniform),
    (lambda draws: draws.standard_normal(5), stats.norm),
    (lambda draws: draws.beta(2.5, 7, 5), stats.beta(2.5, 7)),
    (lambda draws: draws.beta(0.3, 0.6, 5), stats.beta(0.3, 0.6)),
]


@pytest.mark.parametrize(("draw", "law"), LAWS)
def test_neighbouring_seeds_rounds_entries_and_purposes_are_independent_draws_of_the_law(draw, law):
    runs = Draws.seeded(range(200))
    keys = [runs.named("one"), runs.named("other"), runs.next_episode().named("one")]
    shares = law.cdf([draw(key.at(np.arange(100))) for key in keys])
    assert stats.kstest(shares.ravel(), "uniform").pvalue > 0.001
    for axis in range(4):
        along = np.moveaxis(shares, axis, 0)
        pairs = np.histogram2d(along[:-1].ravel(), along[1:].ravel(), bins=10, range=[(0, 1)] * 2)[0]
        assert stats.chisquare(pairs.ravel()).pvalue > 0.0001


def test_normals_have_their_tails():
    sizes = np.abs(Draws.seeded(range(40)).standard_normal(100_000))
    for size in (3, 4):
        assert stats.binomtest((sizes > size).sum(), sizes.size, 2 * stats.norm.sf(size)).pvalue > 0.001


def test_every_order_is_as_likely():
    _, counts = np.unique(Draws.seeded(range(12_000)).permutation(4), axis=0, return_counts=True)
    assert (len(counts), stats.chisquare(counts).pvalue > 0.001) == (24, True)


@given(st.lists(st.integers(0, 2**70), min_size=1, max_size=9), st.integers(1, 3000))
def test_a_runs_numbers_do_not_depend_on_its_batch(seeds, size):
    together, alone = Draws.seeded(seeds), Draws.seeded(seeds[-1:])
    for draw in (lambda draws: draws.beta(0.5, 2, 7), lambda draws: draws.standard_normal(size)):
        assert np.array_equal(draw(together)[-1], draw(alone)[0])


def played(env, rounds):
    action = np.ones(env.action_space.shape, env.action_space.dtype)
    return np.array([np.append(*env.step(action)[:2]) for _ in range(rounds)])


@pytest.mark.parametrize("name", [*SYNTHETIC.split(), "Classification", "Ratings"])
def test_an_early_reset_does_not_move_the_next_episode(name):
    following = []
    for rounds in (3, 40):
        env = gym.make(f"LinearBandit-{name}-v0")
        env.reset(seed=4)
        played(env, rounds)
        env.reset()
        following.append(played(env, 20))
    assert np.array_equal(*following)


@pytest.mark.parametrize("make", [gym.make, lambda *given, **more: gym.make_vec(*given, 2, **more)])
@pytest.mark.parametrize(("name", "arguments"), [("Arms", {"rewards": "normal"}), ("RandomActions", {"drift": 0.1})])
def test_a_copy_with_its_own_generator_keeps_its_task_and_draws_its_own_rewards(make, name, arguments):
    env = make(f"LinearBandit-{name}-v0", **arguments)
    env.reset(seed=0)
    played(env, 1)
    twins = [copy.deepcopy(env) for _ in range(3)]
    for twin, seed in zip(twins, (1, 1, 2), strict=True):
        twin.np_random = np.random.default_rng(seed)
        assert np.array_equal(twin.unwrapped.theta, env.unwrapped.theta)
    first, same, other = (played(twin, 5)[:, -1] for twin in twins)
    assert np.array_equal(first, same)
    assert (first != other).all()


def test_the_end_of_optimism_is_rotated_uniformly():
    envs = gym.make_vec("LinearBandit-EndOfOptimism-v0", 3000)
    actions, _ = envs.reset(seed=0)
    payoffs = np.sort(np.vecdot(actions, envs.theta[:, None]), axis=1)
    assert payoffs == pytest.approx(np.tile([0, 0, 0.98, 0.98, 1], (3000, 1)), abs=1e-9)
    assert stats.kstest(envs.theta[:, 0], stats.uniform(-1, 2).cdf).pvalue > 0.001  # As Archimedes found.
