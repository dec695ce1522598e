"""Masks, probabilities, rankings, predictions and many decisions at once."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import ndtr
from support.loops import AGENTS, BASELINES, advance, rounds, small
from support.textbook import Textbook

from bandit_agents import course_correct, make

PLAIN = {"dim": 3, "noise_std": 1.0, "theta_bound": 5.0}
SETTINGS = {
    **{name: (name, {}) for name in (*AGENTS, *BASELINES)},
    "tight TS-MR+": ("TS-MR+", {"mu": 1.7, "inflation": "frequentist"}),
    "tight TS-MR": ("TS-MR", {"mu": 2}),
    "optimistic TS": ("POFUL", {"inflation": 2, "optimism": 0.3, "certificate": False}),
    "guarded EpsilonGreedy": ("EpsilonGreedy", {"epsilon": 0.7, "mu": 1.7}),
    "guarded SquareCB": ("SquareCB", {"gamma": 0.5, "mu": 1.7}),
    "guarded function": (None, {"mu": 2}),
}
SPLIT = ["tight TS-MR+", "guarded EpsilonGreedy", "guarded SquareCB"]
every_agent = pytest.mark.parametrize("label", SETTINGS)
both_problems = pytest.mark.parametrize("problem", ["RandomActions", "BlockContextual"])


def trained(label, problem, num_envs=None):
    env, (name, settings) = small(problem, num_envs, theta_norm=2), SETTINGS[label]
    first = np.ones(num_envs or (), int)
    agent = make(name, env, seed=0, **settings) if name else course_correct(lambda obs: first, env, **settings)
    obs = advance(env, agent, 12 if problem == "RandomActions" else 45)
    if label in SPLIT and not num_envs:  # Go on to a round in which the guard refuses some proposals, and not all.
        obs = next(seen for seen, *_ in rounds(env, agent, 100, obs=obs) if 0.1 < overruled(agent, seen, 40) < 0.9)
    return agent, obs


def overruled(agent, obs, tries):
    return np.mean([(agent.act(obs), agent.decision.used_oful)[1] for _ in range(tries)])


@every_agent
@both_problems
@pytest.mark.parametrize("is_masked", [False, True])
def test_frequencies_match_the_probabilities(label, problem, is_masked):
    agent, obs = trained(label, problem)
    mask = np.arange(len(obs)) != agent.probabilities(obs).argmax() if is_masked else np.ones(len(obs), bool)
    twin, law, draws = copy.deepcopy(agent), agent.probabilities(obs, mask), 6000
    assert (law.sum(), law[~mask].sum()) == (pytest.approx(1), 0)
    many = agent.act_many(np.broadcast_to(obs, (draws, *obs.shape)), np.tile(mask, (draws, 1)))
    np.testing.assert_array_equal([twin.act(obs, mask) for _ in range(600)], many[:600])
    error = np.bincount(many, minlength=len(obs)) / draws - law
    assert (np.abs(error) <= 4 * np.sqrt(law * (1 - law).clip(0) / draws) + 3e-4).all()


@pytest.mark.parametrize("label", SPLIT)
@both_problems
def test_those_guards_do_move_probability(label, problem):
    agent, obs = trained(label, problem)
    assert 0 < overruled(agent, obs, 300) < 1


@given(st.integers(0, 2**32), st.sampled_from([2, 3, 8, 60]), st.sampled_from([0.0, 1.0, 5.0]))
def test_thompsons_integrals_match_quadrature(seed, arms, variety):
    rng = np.random.default_rng(seed)
    agent = make("LinTS", dim=arms, blocks=arms, noise_std=1, theta_bound=1, reg=1, inflation="posterior")
    sizes = np.exp(variety * rng.random(arms))
    agent.fit(sizes[:, None], sizes * rng.normal(0, 0.3, arms), actions=range(arms))
    (means, widths), law, k = agent.predict([1.0]), agent.probabilities([1.0]), rng.integers(arms)
    others = np.arange(arms) != k
    steps = ((means - means[k]) / widths[k])[others & (widths < widths[k] / 3)].clip(-8, 8)[:20]

    def density(z):
        return np.exp(-z * z / 2) * ndtr((means[k] + widths[k] * z - means[others]) / widths[others]).prod()

    assert law[k] == pytest.approx(quad(density, -9, 9, points=steps, limit=200)[0] / np.sqrt(2 * np.pi), abs=2e-5)


def test_ties_that_no_draw_can_break_go_to_the_first():
    blocks, dense = make("LinTS", **PLAIN, blocks=3), make("LinTS", **PLAIN)
    assert blocks.probabilities([0.0], [0, 1, 1]).tolist() == [0, 1, 0]
    np.testing.assert_allclose(blocks.probabilities(np.diag([0.0, 0.0, 1.0])), [0.5, 0, 0.5], atol=1e-5)
    np.testing.assert_allclose(dense.probabilities([[1, 0, 0], [0, 1, 0], [1, 0, 0]]), [0.5, 0.5, 0], atol=1e-3)


@pytest.mark.parametrize("label", [label for label in SETTINGS if label != "guarded function"])
def test_masking_an_action_equals_leaving_it_out(label):
    (name, settings), rng = SETTINGS[label], np.random.default_rng(0)
    masked, short = (make(name, **PLAIN, seed=0, **settings) for _ in range(2))
    for _ in range(60):
        actions, mask = rng.normal(size=(6, 3)), rng.permutation([1, 0, *rng.integers(2, size=4)]).astype(np.int8)
        kept = np.flatnonzero(mask)
        np.testing.assert_allclose(
            masked.probabilities(actions, mask)[kept], short.probabilities(actions[kept]), atol=2e-3
        )
        action, place = masked.act(actions, mask), short.act(actions[kept])
        assert action == kept[place]
        np.testing.assert_allclose(masked.decision, short.decision)
        masked.update(actions, action, actions[action, 0], mask), short.update(actions[kept], place, actions[action, 0])
    assert masked.regret_bound == pytest.approx(short.regret_bound)


def test_with_blocks_the_certificate_counts_the_mask_of_the_update():
    obs, _ = small("BlockContextual").reset(seed=0)
    agent, mask = make("OFUL", small("BlockContextual"), ties="first"), np.array([True, False, False, False])
    book = Textbook.like(agent)
    agent.update(obs, agent.act(obs), 1.0, mask)
    assert agent.regret_bound == 0
    book.update(obs[0], 1.0)
    agent.update(obs, agent.act(obs, mask), 1.0)
    assert agent.regret_bound == pytest.approx(book.worst_case_regret(obs, obs[0]))


@every_agent
@both_problems
def test_asking_changes_nothing_and_a_ranking_starts_with_acts_choice(label, problem):
    agent, obs = trained(label, problem)
    twin, mask = copy.deepcopy(agent), np.arange(len(obs)) != 2
    agent.probabilities(obs)
    means, widths = agent.predict(obs)
    np.testing.assert_allclose([means, widths], [obs @ agent.theta_hat, agent.width(obs)])
    assert agent.decision == twin.decision
    ranking = agent.rank(obs, len(obs) - 1, mask)
    assert (sorted(ranking), ranking[0]) == (np.flatnonzero(mask).tolist(), twin.act(obs, mask))
    assert agent.decision == twin.decision
    agent.update(obs, ranking[1], 1.0, mask), twin.update(obs, ranking[1], 1.0, mask)
    assert agent.regret_bound == twin.regret_bound


def test_a_ranking_follows_one_pivot():
    agent, line = make("LinTS", **PLAIN, seed=0), np.outer([3, 1, 4, 2], [1.0, 1.0, 0.0])
    assert {tuple(agent.rank(line, 4)) for _ in range(50)} == {(2, 0, 3, 1), (1, 3, 0, 2)}
    uniform = make("Random", **PLAIN, seed=0)
    assert len({tuple(uniform.rank(line, 4)) for _ in range(300)}) == 24


@pytest.mark.parametrize("label", ["TS-MR+", "SquareCB"])
@both_problems
def test_a_batch_of_runs_answers_as_its_first_run_alone(label, problem):
    (batch, observations), (single, obs) = trained(label, problem, num_envs=2), trained(label, problem)
    masks = np.arange(len(obs)) != [[0], [1]]
    np.testing.assert_array_equal(batch.probabilities(observations, masks)[0], single.probabilities(obs, masks[0]))
    np.testing.assert_array_equal(batch.predict(observations)[1][0], single.predict(obs)[1])
    np.testing.assert_array_equal(batch.rank(observations, 3, masks)[0], single.rank(obs, 3, masks[0]))


def test_act_many_takes_sets_of_any_size_or_none():
    agent, rng = make("TS-MR+", **PLAIN, seed=0), np.random.default_rng(0)
    twin, sets = copy.deepcopy(agent), [rng.normal(size=(count, 3)) for count in (4, 1, 9)]
    assert agent.act_many(sets).tolist() == [twin.act(actions) for actions in sets]
    assert agent.act_many([]).shape == (0,)


def poisoned(obs, rows=5000):
    many = np.tile(obs, (rows, 1, 1))
    many[4321, 0, 0] = np.nan
    return many


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda agent, obs: agent.act(obs, [0, 0, 0, 0]), "mask allows no action"),
        (lambda agent, obs: agent.act(obs, [1, 1]), r"mask must have shape \(4,\)"),
        (lambda agent, obs: agent.act(obs, [0, 1, 2, 3]), "only 0 and 1"),
        (lambda agent, obs: agent.update(obs, 1, 1.0, [1, 0, 1, 1]), "action 1 is one that the mask does not allow"),
        (lambda agent, obs: agent.rank(obs, 3, [1, 0, 0, 1]), "k is 3, but only 2"),
        (lambda agent, obs: agent.rank(obs, 0), "k must be"),
        (lambda agent, obs: agent.act_many(poisoned(obs)), "in row 4321, obs must be finite"),
        (lambda agent, obs: agent.act_many([obs, obs], [[1] * 4, [0] * 4]), "in row 1, mask allows no action"),
        (lambda agent, obs: agent.act_many([obs, obs], [[1] * 4]), "a row for each of 2"),
        (lambda agent, obs: make("OFUL", small("Sphere")).probabilities([1.0]), "needs a finite action set"),
        (lambda agent, obs: make("OFUL", small("Sphere")).act([1.0], [1]), "needs a finite action set"),
    ],
)
def test_refusals_change_nothing(call, message):
    agent, obs = trained("TS-Freq", "BlockContextual")
    twin = copy.deepcopy(agent)
    with pytest.raises(ValueError, match=message):
        call(agent, obs)
    assert agent.rounds == twin.rounds
    assert [agent.act(obs) for _ in range(30)] == [twin.act(obs) for _ in range(30)]
