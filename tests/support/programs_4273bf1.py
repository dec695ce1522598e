"""Programs written against release 4273bf1. Each gives an array of seeded results, or things to store."""

from functools import partial

import gymnasium as gym
import numpy as np

import bandit_agents as ba
from support.catalogue import Shop
from support.loops import advance, rounds, small
from support.programs_08c2b76 import ARMS, PAST, PEOPLE, ROLES, serve
from support.programs_421e171 import catalogue, named_arms, sell, use  # noqa: F401

FIXED = {"dim": 4, "n_actions": 12}
PROBLEMS = {
    "fresh": ("RandomActions", {"dim": 5, "n_actions": 7}),
    "sparse": ("RandomActions", {"dim": 12, "n_actions": 7, "sparsity": 2}),
    "switching": ("RandomActions", {"dim": 4, "n_actions": 7, "switch_every": 150, "noise_std": 0.3}),
    "outliers": ("FixedActions", FIXED | {"noise": "outliers"}),
    "seasons": ("FixedActions", FIXED | {"seasons": 3, "intercept": True}),
    "curved": ("FixedActions", FIXED | {"misspecification": 6, "noise_std": 0.3}),
    "comeback": ("FixedActions", {"dim": 4, "actions": "axes", "comeback_at": 150}),
    "blocks": ("BlockContextual", {"n_actions": 4, "context_dim": 3}),
    "clicks": ("Clicks", FIXED),
    "wheel": ("Wheel", {}),
    "wine": ("Classification", {"data": "wine"}),
}
STREAMS = PROBLEMS | {
    "sphere": ("Sphere", {"dim": 3, "drift": 0.1}),
    "masked": ("FixedActions", FIXED | {"availability": 0.5, "noise": "student", "reward_scale": (0.1, 10)}),
    "fixed clicks": ("Clicks", FIXED | {"fixed": True}),
    "mismatch": ("PriorMismatch", {"block_dim": 2}),
    "optimism": ("EndOfOptimism", {}),
    "ratings": ("Ratings", {}),
}
TITLES = [f"{colour} {kind} number {size}" for colour in ("red", "blue") for kind in ("hat", "coat") for size in "123"]


def play(agent_name, problem):
    name, arguments = PROBLEMS[problem]
    env = gym.make(f"LinearBandit-{name}-v0", **arguments)
    agent = ba.make(agent_name, env, seed=2)
    actions = [action for _, action, _, _ in rounds(env, agent, 400)]
    return np.array([*actions, *agent.probabilities(env.reset(seed=0)[0])])


def episodes(problem):
    """Three runs of a native vector environment, through five short episodes."""
    name, arguments = STREAMS[problem]
    envs = gym.make_vec(f"LinearBandit-{name}-v0", 3, max_episode_steps=7, **arguments)
    _, info = envs.reset(seed=4)
    rows = []
    for _ in range(40):
        actions = np.ones(envs.action_space.shape, envs.action_space.dtype)
        obs, rewards, _, _, info = envs.step(info["action_mask"].argmax(axis=1) if "action_mask" in info else actions)
        rows.append([obs.ravel() @ np.cos(np.arange(obs.size)), *rewards, *info.get("regret", np.zeros(3))])
    return np.array(rows)


def new_levels(agent):
    bandit = ba.Bandit(ARMS, PEOPLE, agent, seed=5)
    for turn, visitor in enumerate(PEOPLE[:90].to_dict("records")):
        visitor["city"] = f"town {turn % 7}" if turn % 2 else visitor["city"]
        arm = bandit.choose(visitor).arm
        bandit.learn(visitor, arm, (visitor["city"] == "town 3") == (arm == "text"))
    return bandit


def titled_shop(agent):
    shop = Shop(12)
    items = shop.items.assign(title=TITLES, tags=["wool|warm", "silk", "warm|silk"] * 4)
    bandit = ba.Bandit(items.index, shop.users, agent, seed=1, arm_features=items, text="title")
    sell(bandit, shop, 30)
    bandit.update_arm("coat 01", {"price": 15, "colour": "teal", "title": "blue coat"})
    sell(bandit, shop, 30)
    return bandit


def scored():
    return ba.score(["LinUCB"], suite="core-v2", runs=2, tags="change", jobs=1, progress=False)


def seeded():
    both = ("Auto", "Auto-v2")
    return {
        **{f"{agent}/{problem}": partial(play, agent, problem) for agent in both for problem in PROBLEMS},
        **{f"episodes/{problem}": partial(episodes, problem) for problem in STREAMS},
        **{f"{agent}/items": partial(catalogue, agent, 12) for agent in both},
        **{f"{agent}/levels": lambda agent=agent: new_levels(agent).predict(PEOPLE[:9]).to_numpy() for agent in both},
        "Auto-v2/named": partial(named_arms, "Auto-v2"),
        "Auto-v2/titles": lambda: titled_shop("Auto-v2").predict(Shop(12).users[:3]).to_numpy(),
        "Auto-v2/evaluate": lambda: (
            ba.evaluate("example3", ["Auto-v2"], runs=3, horizon=60).summary().select_dtypes("number")
        ),
        "core-v2": lambda: scored().problems()[["regret", "reference", "score"]].to_numpy(),
    }


def keepsakes():
    """One of everything new that a user could pickle."""
    env = small("RandomActions")
    agent = ba.make("Auto-v2", env, seed=0)
    advance(env, agent, 30)
    plain = ba.Bandit(ARMS, PEOPLE, "Auto-v2", seed=0)
    serve(plain, 0, 30)
    past = PAST.assign(user=np.arange(400) // 2)
    return {
        "agent": agent,
        "plain": plain,
        "levels": new_levels("TS-MR+"),
        "items": titled_shop("Auto-v2"),
        "log": ba.read_log(past, **ROLES, features=["age"], unit="user"),
        "functions": [ba.Service, ba.Belief],
    }
