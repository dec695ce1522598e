"""Programs written against release 08c2b76. Each gives an array of seeded results, or things to pickle."""

import gymnasium as gym
import numpy as np
import pandas as pd

import bandit_agents as ba
from support.logs import mailing
from support.loops import BASELINES, advance, rounds, small

ARMS, PAST = ["text", "letter", "none"], mailing(400)
PEOPLE = PAST[["age", "city"]].assign(member=[True, None, None, True] * 100, shop_id=[3, 7, 12, 3] * 100)
ROLES = {"action": "sent", "reward": "bought", "probability": "chance"}
BANDITS = {
    "plain": {},
    "mapped": {"feature_map": "rbf", "forgetting": 0.99},
    "certified": {"noise_std": 0.5, "theta_bound": 3},
    "epsilon": {"agent": "EpsilonGreedy", "epsilon": 0.3},
    "ucb": {"agent": "LinUCB", "mu": 6},
}
OPTIONS = {"masked": {"availability": 0.6}, "switching": {"switch_every": 9}, "drifting": {"drift": 0.1}}


def serve(bandit, start, stop):
    rows = []
    for at in range(start, stop):
        visitor, allowed = PEOPLE.iloc[at].to_dict(), bandit.arms[at % 3 == 0 :]
        arm, probability = bandit.choose(visitor, allowed)
        bandit.learn(visitor, arm, (visitor["age"] > 50) == (arm == "letter"), allowed)
        rows.append([bandit.arms.index(arm), probability, bandit.arms.index(bandit.rank(visitor, 2)[1])])
    return np.ravel(rows)


def service(label):
    bandit = ba.Bandit(ARMS, PEOPLE, seed=5, **BANDITS[label])
    early, batch = serve(bandit, 0, 60), bandit.choose_many(PEOPLE[:50])
    bandit.learn_many(PEOPLE[:50], batch["arm"], PAST["bought"][:50])
    bandit.add_arm("call"), bandit.remove_arm("none")
    return np.concatenate([early, batch["probability"], serve(bandit, 60, 120), bandit.predict(PEOPLE[:9]).stack()])


def baseline(name, option):
    env = small("BlockContextual" if option == "masked" else "RandomActions", **OPTIONS[option])
    agent, (obs, info), rows = ba.make(name, env, seed=2, forgetting=0.99), env.reset(seed=1), []
    for _ in range(40):
        mask = info.get("action_mask")
        law, action = agent.probabilities(obs, mask), agent.act(obs, mask)
        next_obs, reward, _, _, info = env.step(action)
        agent.update(obs, action, reward, mask)
        obs = next_obs
        rows.append([action, law[action], reward, info["regret"]])
    return np.array(rows)


def hindsight():
    """Not `dr`, whose folds followed the order of the rows."""
    log = ba.read_log(mailing(1500), **ROLES)
    found, played = ba.audit(log), ba.replay("TS-MR+", log, seed=0)
    values = ba.estimate_value([0.5, 0, 0.5], log).loc[["ips", "snips"]].to_numpy().ravel()
    return np.array([found.lower, found.estimate, found.upper, played.value, played.lower, played.upper, *values])


def seeded():
    return {
        **{f"Bandit/{label}": lambda label=label: service(label) for label in BANDITS},
        **{
            f"{name}/{option}": lambda name=name, option=option: baseline(name, option)
            for name in (*BASELINES, "TS-MR+")
            for option in OPTIONS
        },
        "hindsight": hindsight,
    }


def keepsakes():
    """One of everything that a user could pickle."""
    env = ba.RecordLog(small("RandomActions"), noise_std=2)
    agents = {name: ba.make(name, env, seed=0) for name in ("OFUL", "TS-MR+", "Random", "LinUCB")}
    for agent in agents.values():
        advance(env, agent, 10)
    bandit, log = ba.Bandit(ARMS, PEOPLE, seed=0), ba.read_log(PAST, **ROLES)
    serve(bandit, 0, 30)
    return agents | {
        "bandit": bandit,
        "choice": ba.Choice("text", 0.25),
        "table log": log,
        "recorded log": env.log,
        "audit": ba.audit(env.log),
        "replay": ba.replay("LinUCB", log),
        "decision": agents["TS-MR+"].decision,
        "settings": agents["OFUL"].settings,
        "results": ba.evaluate("example3", ["OFUL"], runs=2, horizon=5),
        "errors": [ba.PolicyError("no"), ba.BoundVoidWarning("no"), ba.DataWarning("no")],
        "functions": [ba.make, ba.load, ba.audit, ba.read_log, ba.replay, ba.estimate_value, ba.course_correct],
        "spec": env.spec.to_json(),
    }


def use(thing):
    """Go on with one of the `keepsakes`, and give what comes of it."""
    if isinstance(thing, ba.Agent):
        return [action for _, action, _, _ in rounds(small("RandomActions"), thing, 10, seed=4)]
    if isinstance(thing, ba.Bandit):
        return serve(thing, 30, 60).round(6).tolist()
    if isinstance(thing, ba.Log):
        thing.add(thing.observation(0), 1, 1.0, 0.5)
        return thing.arms, thing.features, len(thing), thing.mask(3).tolist(), round(ba.audit(thing).upper, 4)
    if isinstance(thing, ba.Replay):
        return thing.rounds, thing.rewards.tolist(), thing.agent.rounds, round(thing.upper, 4)
    if isinstance(thing, ba.Audit):
        return thing.claim, thing.refuted, thing.basis
    if isinstance(thing, ba.Results):
        return pd.DataFrame(thing.summary()).round(6).to_dict()
    if isinstance(thing, ba.Decision):
        return np.round(thing, 6).tolist()
    if isinstance(thing, str):
        return gym.make(gym.envs.registration.EnvSpec.from_json(thing)).log.settings
    return repr(thing)
