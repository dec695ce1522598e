import numpy as np
import pytest
from support.loops import SMALL, rounds, small

from bandit_agents import RecordLog, audit, make


@pytest.mark.parametrize("problem", SMALL)
def test_regret_is_against_the_theta_of_the_moment(problem):
    arguments = {"switch_every": 100, "drift": 0.01}
    env, envs = RecordLog(small(problem, **arguments)), small(problem, 3, **arguments)
    agent, thetas, regrets = make("Random", env, seed=0), [], []
    env.reset(seed=1), envs.reset(seed=0)
    thetas.append(env.unwrapped.theta)
    for obs, action, _, info in rounds(env, agent, 350, seed=1):
        theta = thetas[-1]
        best, own = (
            (np.linalg.norm(theta), action @ theta) if problem == "Sphere" else (max(obs @ theta), obs[action] @ theta)
        )
        assert info["regret"] == pytest.approx(best - own, abs=1e-5)
        assert np.array_equal(envs.theta[1], theta)
        regrets.append(envs.step(np.array([action] * 3))[4]["regret"][1] - info["regret"])
        thetas.append(env.unwrapped.theta)
    steps = np.diff(thetas, axis=0)
    jumps = np.linalg.norm(steps, axis=1) > 0.2
    assert (np.flatnonzero(jumps) + 1).tolist() == [100, 200, 300]
    assert (steps[~jumps].std(), regrets) == (pytest.approx(0.01, rel=0.1), pytest.approx([0] * 350, abs=1e-9))
    assert agent.bound_void
    assert "one fixed θ*" in audit(env.log).caveat


def test_drift_leaves_the_rounds_and_the_noise_as_they_were():
    plain, moving = small("RandomActions"), small("RandomActions", switch_every=5)
    plain.reset(seed=0), moving.reset(seed=0)
    for t in range(300):
        (obs, reward, *_, info), (same, other, *_, moved) = plain.step(0), moving.step(0)
        assert (np.array_equal(obs, same), reward == other) == (True, t < 5)
        assert reward - info["expected_reward"] == pytest.approx(other - moved["expected_reward"])


@pytest.mark.parametrize("arguments", [{"drift": -0.1}, {"drift": np.inf}, {"switch_every": 0}, {"switch_every": 2.5}])
def test_a_bad_drift_is_refused_by_name(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must be"):
        small("Sphere", **arguments)
