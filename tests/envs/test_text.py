"""The view in words."""

import copy
import re
from collections import Counter

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from benchmarks.words import offered, tallies
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from bandit_envs import ShowText
from bandit_envs.registration import PROBLEMS


def text(name="Arms", view=(), **arguments):
    return ShowText(gym.make(f"LinearBandit-{name}-v0", **arguments), **dict(view))


@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped", "ignore::bandit_envs.DataWarning")
@pytest.mark.parametrize("history", ["summary", "raw"])
@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "Sphere"])
def test_every_finite_problem_passes_the_checker(name, history, stand_in_data):
    env = text(name, {"history": history})
    check_env(env, skip_render_check=True)
    assert all(env.step("")[0] in env.observation_space for _ in range(4))


@pytest.mark.parametrize(
    ("reply", "played"),
    [
        ("<answer>blue</answer>", 0),
        ("Not blue. <ANSWER> **Light Blue**.\n</ANSWER>", 1),
        ("<answer>blue</answer> No: <answer>1.5</answer>", 3),
        ("Between <answer> and </answer>, I say <answer>1</answer>", 2),
        ("I choose c++, yes, C++.", 4),
        ("It is 1.", 2),
        ("blue or light blue", None),
        ("blue <answer>neither</answer>", None),
        ("<answer>blueberry 21 1.55</answer>", None),
        ("", None),
        (None, None),
    ],
)
def test_what_a_reply_plays(reply, played):
    env = text(n_actions=5, view={"names": ["blue", "light blue", "1", "1.5", "C++"]})
    env.reset(seed=0)
    info = env.step(reply)[4]
    assert (info["is_valid"], info["invalid_replies"]) == (played is not None, played is None)
    assert played in (info["action"], None)


@given(st.lists(st.text(), min_size=1, max_size=3))
def test_no_reply_ends_a_run_or_reaches_a_prompt(replies):
    env, twin = text(view={"history": "raw"}), text(view={"history": "raw"})
    names = env.reset(seed=0)[1]["names"]
    twin.reset(seed=0)
    for reply in replies:
        prompt, _, terminated, truncated, info = env.step(reply)
        assert (prompt, terminated, truncated) == (twin.step(names[info["action"]])[0], False, False)


def test_only_allowed_actions_are_shown_and_any_other_reply_plays_one_of_them_at_random():
    env = text(n_actions=4, availability=0.6, max_episode_steps=400)
    prompt, info = env.reset(seed=0)
    places = []
    for _ in range(400):
        allowed = np.flatnonzero(info["action_mask"]).tolist()
        assert sorted(offered(prompt)) == sorted(info["names"][action] for action in allowed)
        prompt, _, terminated, _, info = env.step(" ".join(sorted({*info["names"]} - {*offered(prompt)})[:1]))
        places += [allowed.index(info["action"])] * (len(allowed) == 2)
    assert (info["invalid_replies"], terminated, np.mean(places)) == (400, True, pytest.approx(0.5, abs=0.12))


def test_neither_a_name_nor_its_place_gives_the_best_arm_away():
    env = text(theta=[0.9, 0.1, 0.1])
    resets = [env.reset(seed=None if episode else 0) for episode in range(300)]
    assert len({prompt for prompt, _ in resets}) == 1
    assert [count > 75 for count in Counter(info["names"][0] for _, info in resets).values()] == [True] * 3


@pytest.mark.parametrize("view", [{}, {"history": "raw"}, {"history": "raw", "limit": 900}])
@pytest.mark.parametrize("problem", [{"name": "Arms"}, {"name": "FixedActions", "dim": 2}])
def test_a_prompt_accounts_for_every_round_within_its_limit(problem, view):
    env, truth = text(view=view, n_actions=3, **problem), {}
    names = env.reset(seed=0)[1]["names"]
    for number in range(1, 61):
        prompt, reward, _, _, info = env.step("")
        truth[names[info["action"]]] = truth.get(names[info["action"]], 0) + np.array([1, reward])
        assert prompt in env.observation_space
        assert prompt.startswith("You choose")
        for name, tally in truth.items():
            assert tallies(prompt)[name] == pytest.approx(tally, abs=0.006 * number)
    told = list(map(int, re.findall(r"Round (\d+):", prompt)))
    assert told == list(range(61 - len(told), 61))
    assert len(told) in ({0} if not view else range(5, 20) if "limit" in view else {60})
    assert "limit" not in view or len(prompt) > 900 - 50  # No more give way than must.


def test_a_table_is_shown_by_its_columns_and_its_classes():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"income": rng.integers(0, 9, 90) * 12345.0, "by": rng.choice(["Århus", "{{ round }}", "A"], 90)}
    )
    table = table.assign(member=rng.choice(["yes", "no"], 90), label=rng.choice(["køb", "leave"], 90))
    table.loc[:9, "by"] = None
    env = text("Classification", data=table, noise_std=0)
    prompt, rows = env.reset(seed=0)[0], []
    for _ in range(90):
        assert prompt in env.observation_space
        cells = re.search(r"given income = (\d+), by = (.+), member = (\w+)\.", prompt).groups()
        prompt, reward, *_ = env.step("KØB")
        rows.append((float(cells[0]), *cells[1:], "køb" if reward else "leave"))
    assert sorted(rows) == sorted(table.fillna("unknown").itertuples(index=False, name=None))


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("LinearBandit-BlockContextual-v0", n_actions=3, context_dim=2, noise_std=0),
        lambda: gym.make("LinearBandit-BlockContextual-v0", n_actions=3, noise_std=0, observation="context"),
        lambda: gym.wrappers.FlattenObservation(gym.make("LinearBandit-RandomActions-v0", dim=3, noise_std=0)),
    ],
)
def test_the_summary_keeps_what_the_features_have_taught(make):
    env = ShowText(make())
    env.reset(seed=0)
    prompt = [env.step("")[0] for _ in range(150)][-1]
    name, predicted = re.search(r"(?m)^- (\w+).*predicts (.+)$", prompt).groups()
    assert float(predicted) == pytest.approx(env.step(name)[1], rel=0.1, abs=0.3)


def test_the_wording_is_the_users():
    template = "Runde {{ round }}: {{ actions | map(attribute='name') | join(' oder ') }}?"
    env = text(n_actions=2, view={"template": template, "names": ["grün", "weiß"]})
    assert env.reset(seed=0)[0] == "Runde 1: grün oder weiß?"
    assert gym.make(copy.deepcopy(env.spec)).reset()[0] in env.observation_space
    assert text(view={"template": ShowText.TEMPLATE.replace("You", "We")}).reset()[0].startswith("We choose")


def test_a_sync_vector_takes_it():
    envs = gym.make_vec("LinearBandit-Arms-v0", 2, "sync", wrappers=[ShowText])
    envs.reset(seed=0)
    assert envs.step(["blue", "?"])[4]["is_valid"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: text("Sphere"), "finite set"),
        (lambda: ShowText(gym.make_vec("LinearBandit-Arms-v0", 2)), "one environment.*Prompted"),
        (lambda: ShowText(gym.wrappers.Autoreset(gym.make("LinearBandit-Arms-v0"))), "Autoreset around"),
        (lambda: text(view={"history": "all"}), "history"),
        (lambda: text(view={"names": ["a", "b"]}), "each of the 10 actions"),
        (lambda: text(n_actions=2, view={"names": ["a", "A "]}), "must differ"),
        (lambda: text(view={"limit": 300}), "limit is 300 characters"),
        (lambda: text(view={"template": "{actions}"}), "must list the actions"),
        (lambda: text(view={"template": "{{ actions }} {{ theta }}"}), "theta"),
        (lambda: text(view={"template": "{% for %}"}), "line 1"),
        (lambda: ((env := text()).reset(), env.step(3)), "must be text"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
