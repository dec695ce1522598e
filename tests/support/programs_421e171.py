"""Programs written against release 421e171. Each gives an array of seeded results, or things to store."""

import json
import tempfile
from pathlib import Path

import numpy as np

import bandit_agents as ba
from support import programs_08c2b76
from support.catalogue import Shop
from support.logs import mailing
from support.loops import advance, rounds, small
from support.programs_08c2b76 import ARMS, PAST, PEOPLE, ROLES, serve

AGENTS = ["Auto", "IDS", "LinIMED", "RandUCB", "CW-OFUL"]
ITEM_AGENTS = ["TS-MR+", "LinTS", "LinUCB", "Greedy", "EpsilonGreedy", "SquareCB", "Random"]
SHOP_ROLES = {"action": "coat", "reward": "stars", "probability": "p", "allowed": "offer"}


def play(name, problem, **options):
    env = small(problem, **options)
    agent = ba.make(name, env, seed=2)
    return np.array([[action, agent.probabilities(obs)[action]] for obs, action, _, _ in rounds(env, agent, 150)])


def named_arms(name):
    bandit = ba.Bandit(ARMS, PEOPLE, name, seed=5)
    early = serve(bandit, 0, 80)
    bandit.learn_many(PEOPLE[:50], PAST["sent"][:50], PAST["bought"][:50])
    bandit.add_arm("call")
    return np.concatenate([early, serve(bandit, 80, 120), bandit.predict(PEOPLE[:9]).stack()])


def sell(bandit, shop, count):
    rows = []
    for visit in shop.visits(count).to_dict("records"):
        offer = visit["offer"] if len(rows) % 2 else None
        arm, probability = bandit.choose(visit, offer)
        bandit.learn(visit, arm, shop.mean(visit, shop.items.loc[arm]))
        rows.append([bandit.arms.index(arm), probability, bandit.arms.index(bandit.rank(visit, 3)[2])])
    return np.ravel(rows)


def catalogue(name, items):
    shop = Shop(items)
    bandit = ba.Bandit(shop.items.index, shop.users, name, seed=1, arm_features=shop.items)
    early, batch = sell(bandit, shop, 40), bandit.choose_many(shop.users[:20])
    bandit.learn_many(shop.users[:20], batch["arm"], np.arange(20) % 5)
    bandit.add_arm("new", {"price": 60, "colour": "red"})
    bandit.remove_arm("coat 03")
    last = [bandit.probabilities(shop.users[:2]).stack(), bandit.predict(shop.users[:2]).stack()]
    return np.concatenate([early, batch["probability"], *last])


def comparison(kind):
    """The features are named, since only those still adjust a value."""
    frame, probability = mailing(2500), "observed"
    if kind == "adaptive":
        rng = np.random.default_rng(7)
        chance = np.where(frame["age"] > 50, 0.8, 0.3)
        is_letter = rng.random(len(frame)) < chance
        frame = frame.assign(sent=np.where(is_letter, "letter", "text"), chance=np.where(is_letter, chance, 1 - chance))
        probability = "chance"
    features = [] if kind == "plain" else ["age", "city"]
    log = ba.read_log(frame, action="sent", reward="bought", probability=probability, features=features)
    policy = {"letter": 0.5, "text": 0.5}
    table = ba.compare(log, policies={"either": policy}).loc[:, :"lift_upper"]
    weighted = ba.estimate_value(policy, log).loc[["ips", "snips"]]
    return np.concatenate([table.stack(), weighted.stack(), [ba.audit(log).lower_without_model]])


def scored():
    return ba.score(["LinUCB"], runs=2, tags="settings", jobs=1, progress=False)


def seeded():
    return {
        **{
            f"{name}/{problem}": lambda name=name, problem=problem: play(name, problem)
            for name in AGENTS
            for problem in ("RandomActions", "BlockContextual")
        },
        "Auto/switching": lambda: play("Auto", "RandomActions", switch_every=50),
        **{f"Bandit/{name}": lambda name=name: named_arms(name) for name in ("Auto", "IDS", "LogisticTS")},
        **{
            f"items/{name}/{items}": lambda name=name, items=items: catalogue(name, items)
            for name in ITEM_AGENTS
            for items in (12, 70)
        },
        **{f"compare/{kind}": lambda kind=kind: comparison(kind) for kind in ("plain", "adjusted", "adaptive")},
        "score": lambda: scored().problems()[["regret", "reference", "score"]].to_numpy(),
    }


def vowpal_log():
    rng, lines = np.random.default_rng(0), []
    for size in rng.integers(2, 5, 40).tolist():
        context = {"x": round(rng.random(), 2), "_multi": [{"v": int(rng.integers(5))} for _ in range(size)]}
        label = {"_label_cost": -int(rng.integers(2)), "_label_probability": 1 / size, "_labelIndex": size - 1}
        lines.append(json.dumps(label | {"c": context}))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "events.json").write_text("\n".join(lines))
        return ba.read_log(Path(folder, "events.json"))


def keepsakes():
    """One of everything new that a user could pickle."""
    env = small("RandomActions")
    agents = {name: ba.make(name, env, seed=0) for name in AGENTS}
    for agent in agents.values():
        advance(env, agent, 30)
    shop = Shop(12)
    items = ba.Bandit(shop.items.index, shop.users, seed=1, arm_features=shop.items)
    sell(items, shop, 20)
    auto = ba.Bandit(ARMS, PEOPLE, "Auto", seed=0)
    serve(auto, 0, 30)
    log = ba.read_log(PAST, **ROLES, features=["age", "city"])
    return agents | {
        "items": items,
        "auto": auto,
        "table log": log,
        "item log": ba.read_log(shop.visits(60), **SHOP_ROLES, arm_features=shop.items),
        "vowpal log": vowpal_log(),
        "audit": ba.audit(log),
        "replay": ba.replay("LinUCB", log),
        "scorecard": scored(),
        "functions": [ba.compare, ba.estimate_value, ba.score, ba.load_log, ba.RecordLog, ba.Policy, ba.Model],
    }


def use(thing):
    """Go on with one of the `keepsakes`, and give what comes of it."""
    if isinstance(thing, ba.Bandit) and "price" in thing.summary:
        return sell(thing, Shop(12), 20).round(6).tolist()
    if isinstance(thing, ba.Log):
        observations = [thing.observation(t).round(6).tolist() for t in (0, -1)]
        return thing.arms, thing.features, thing.rewards.tolist(), observations, round(ba.audit(thing).upper, 4)
    if isinstance(thing, ba.Scorecard):
        return thing.problems().round(6).to_dict()
    return programs_08c2b76.use(thing)
