"""PPO learns to explore the unit sphere, with the problem, its view and the training in one compiled loop.

python examples/ppo_jax.py [--updates N] [--seed N] [--tasks N]      It needs the extra `jax`.
"""

import argparse
import time

import jax
import jax.numpy as jnp
import optax

import bandit_agents as ba
import bandit_agents.jax
import bandit_envs.jax

parser = argparse.ArgumentParser()
parser.add_argument("--updates", type=int, default=150)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--tasks", type=int, default=1000, help="how many new tasks to test on")
arguments = parser.parse_args()

DIM, ROUNDS, ENVS, EPOCHS, BATCHES = 5, 500, 128, 4, 16
SPHERE = {"dim": DIM, "theta_norm": 3, "max_episode_steps": ROUNDS}
env, params = bandit_envs.jax.make("LinearBandit-Sphere-v0", **SPHERE)
env = bandit_agents.jax.ShowBelief(env, ranked=True)
rate = optax.linear_schedule(3e-3, 0, arguments.updates * EPOCHS * BATCHES)
optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rate))


def new_network(key, outputs):
    shapes = (DIM + 2, 32), (32, 32), (32, outputs)
    layers = zip(jax.random.split(key, 3), shapes, (0.4, 0.2, 0.002), strict=True)
    return [(scale * jax.random.normal(key, shape), jnp.zeros(shape[1])) for key, shape, scale in layers]


def apply(network, obs):
    values = jnp.log(obs + 0.01)  # The SDs fall tenfold in an episode.
    for weights, bias in network[:-1]:
        values = jnp.tanh(values @ weights + bias)
    return values @ network[-1][0] + network[-1][1]


def mean_action(model, obs):
    return apply(model["actor"], obs) + jnp.array([1, 0.3, 0, 0, 0])  # The axis that looks best, and the least known.


def value(model, obs):
    return -100 * obs[:, -1] * jnp.exp(apply(model["critic"], obs)[:, 0])  # It shrinks with the share of rounds left.


def log_chance(model, obs, action):
    return jax.scipy.stats.norm.logpdf(action, mean_action(model, obs), jnp.exp(model["log_std"])).sum(axis=-1)


def episode(model, key):
    def step(carried, keys):
        obs, state = carried
        action = mean_action(model, obs) + jnp.exp(model["log_std"]) * jax.random.normal(keys[0], (DIM,))
        *carried, _, _, info = env.step(keys[1], state, action, params)
        return tuple(carried), (obs, action, -info["regret"])  # That has far less noise than the reward.

    first, rest = jax.random.split(key)
    obs, actions, rewards = jax.lax.scan(step, env.reset(first, params), jax.random.split(rest, (ROUNDS, 2)))[1]
    values = value(model, obs)
    errors = rewards + jnp.append(values[1:], 0) - values
    advantages = jax.lax.scan(lambda later, error: (error + 0.9 * later,) * 2, 0.0, errors, reverse=True)[1]
    return obs, actions, log_chance(model, obs, actions), advantages, values + advantages


def loss(model, obs, actions, log_chances, advantages, returns):
    ratios = jnp.exp(log_chance(model, obs, actions) - log_chances)
    advantages = (advantages - advantages.mean()) / advantages.std()
    gains = jnp.minimum(ratios * advantages, ratios.clip(0.8, 1.2) * advantages)
    return jnp.mean(((value(model, obs) - returns) / 30) ** 2 - gains)


def update(carried, keys):
    def descend(carried, rows):
        changes, memory = optimiser.update(jax.grad(loss)(carried[0], *(part[rows] for part in data)), carried[1])
        return (optax.apply_updates(carried[0], changes), memory), None

    data = [jnp.concatenate(part) for part in jax.vmap(episode, (None, 0))(carried[0], keys[1:])]
    return jax.lax.scan(descend, carried, jax.random.randint(keys[0], (EPOCHS * BATCHES, 2000), 0, ENVS * ROUNDS))


actor, critic, key = jax.random.split(jax.random.key(arguments.seed), 3)
model = {"actor": new_network(actor, DIM), "critic": new_network(critic, 1), "log_std": jnp.full(DIM, -2.5)}
started = time.perf_counter()
(model, _), _ = jax.lax.scan(
    update, (model, optimiser.init(model)), jax.random.split(key, (arguments.updates, ENVS + 1))
)
jax.block_until_ready(model)
print(f"Trained for {time.perf_counter() - started:.0f} s.")

policy = ba.Trained(lambda observations: mean_action(model, observations), ranked=True)
agents = {"PPO": policy, "PPO, guarded": {"name": policy, "mu": 6}, "Thompson": "Thompson"}
results = ba.evaluate("sphere", agents, runs=arguments.tasks, seed=10**6, env_kwargs=SPHERE, backend="jax")
print(results.summary()[["agent", "regret_mean", "regret_se"]].round(2).to_string(index=False))
