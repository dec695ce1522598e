"""A language model as a policy, and the measures that are taken of one."""

from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from benchmarks.words import MEASURES, offered, thompson

import bandit_agents as ba
from bandit_agents.experiments.run.journal import Journal
from bandit_envs import ShowText

FIXTURE = Path(__file__).parents[1] / "fixtures" / "replies-1"


def fickle(prompts):
    """It has no randomness of its own, and now and then names nothing."""
    return [[*offered(prompt), "I cannot say"][sum(prompt.encode()) % (len(offered(prompt)) + 1)] for prompt in prompts]


class Counted:
    """It fails at the call `until`, as a service may."""

    def __init__(self, until=None):
        self.sizes, self.until = [], until

    def __call__(self, prompts):
        if len(self.sizes) + 1 == self.until:
            raise ConnectionError("too many requests")
        self.sizes.append(len(prompts))
        return fickle(prompts)


def play(reply, **settings):
    agents = {"Model": ba.Prompted(reply), "Thompson": {}}
    return ba.evaluate("hard-arms", agents, **{"runs": 4, "horizon": 10, "progress": False} | settings)


@pytest.mark.parametrize("history", ["summary", "raw"])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Arms", {"n_actions": 2, "availability": 0.7}),
        ("FixedActions", {"n_actions": 2, "dim": 3}),
        ("RandomActions", {"n_actions": 2, "dim": 3}),
        ("Classification", {"data": "wine"}),
    ],
)
def test_it_asks_what_the_view_shows(name, arguments, history):
    wording = {"history": history, "names": None if name == "Classification" else ["tea", "coffee"]}
    policy = ba.Prompted(lambda prompts: [offered(one)[len(one) % len(offered(one))] for one in prompts], **wording)
    results = ba.evaluate(f"LinearBandit-{name}-v0", [policy], runs=2, horizon=8, env_kwargs=arguments)
    env = ShowText(gym.make(f"LinearBandit-{name}-v0", max_episode_steps=8, **arguments), **wording)
    prompt, regret = env.reset(seed=1)[0], 0
    for row in results.transcripts().query("run == 1").itertuples():
        assert row.prompt == prompt
        prompt, *_, info = env.step(row.reply)
        regret += info["regret"]
    assert (row.round, regret) == (8, pytest.approx(results.regret["Prompted"][1, -1]))


def test_all_runs_ask_in_one_call_and_do_not_depend_on_that(tmp_path):
    results, singly = play(reply := Counted(), out=tmp_path, record=MEASURES), play(fickle, batch_size=1)
    assert reply.sizes == [4] * 10
    table = results.transcripts()
    for other in (singly, ba.load_results(tmp_path), play(fickle, metrics={"none": lambda env, agent: 0})):
        pd.testing.assert_frame_equal(other.transcripts(), table)
    assert table["is_valid"].tolist() == (table["reply"] != "I cannot say").tolist()
    assert 0 < results.summary()["invalid_share"][0] == pytest.approx(1 - table["is_valid"].mean())
    assert "Invalid replies" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_it_resumes_in_mid_run_without_asking_again(tmp_path):
    with pytest.raises(ba.PolicyError, match=r"too many requests.*round 7"):
        play(first := Counted(until=7), out=tmp_path)
    (journal,) = tmp_path.rglob("*.jsonl")
    journal.write_bytes(journal.read_bytes()[:-9])  # A crash cuts the last call's replies short.
    resumed, _ = play(second := Counted(), out=tmp_path), play(third := Counted(), out=tmp_path)
    assert (first.sizes, second.sizes, third.sizes) == ([4] * 6, [4] * 5, [])
    pd.testing.assert_frame_equal(resumed.transcripts(), play(fickle).transcripts())


def test_stored_replies_transcripts_and_agents_open():
    stored = ba.load_results(FIXTURE / "results").transcripts()
    assert (len(stored), stored["reply"].tolist()) == (40, fickle(stored["prompt"]))
    journal = Journal(Counted(until=1), FIXTURE / "results" / "replies" / "hard-arms", "Model", range(4))
    for _, asked in stored.groupby("round"):
        assert journal(asked["prompt"].tolist()) == asked["reply"].tolist()
    agent = ba.load(FIXTURE / "prompted.agent", reply=lambda prompts: [prompts[0].partition(": chosen 2")[0][-6:]])
    assert (agent.rounds, agent.act([1.0])) == (3, 1)


def test_a_model_in_a_file_that_has_changed_is_another_model(tmp_path):
    source, settings = tmp_path / "my_model.py", {"runs": 2, "horizon": 3, "out": tmp_path / "out"}
    source.write_text("import bandit_agents as ba\npolicy = ba.Prompted(lambda prompts: ['blue'] * len(prompts))")
    ba.evaluate("hard-arms", {"Model": f"{source}:policy"}, **settings)
    source.write_text(source.read_text().replace("blue", "yellow"))
    with pytest.raises(ValueError, match="other settings: agents Model source"):
        ba.evaluate("hard-arms", {"Model": f"{source}:policy"}, **settings)


def test_a_guard_rescues_a_stubborn_model():
    stubborn = ba.Prompted(lambda prompts: ["blue"] * len(prompts), names=["blue", "green"])
    agents = {"alone": stubborn, "guarded": {"name": stubborn, "mu": 2}}
    results = ba.evaluate("arms", agents, runs=2, horizon=300, env_kwargs={"theta": [0.1, 0.9]})
    assert results.finals()["guarded"].max() < 40 < 239 < results.finals()["alone"].min()
    assert "green: chosen 2" in results.transcripts()["prompt"].iloc[-1]  # It is told what was played.


@pytest.mark.parametrize("history", ["summary", "raw"])
@pytest.mark.slow
def test_thompson_sampling_from_the_text_alone_loses_what_thompson_does(history):
    reader = ba.Prompted(partial(thompson, rng=np.random.default_rng(0)), history, limit=1200)
    runs = {"summary": 300, "raw": 40}[history]
    results = ba.evaluate("arms", {"text": reader, "Thompson": {}}, runs=runs, horizon=60, env_kwargs={"n_actions": 5})
    assert results.differences()["lower"].max() < 0
    assert results.summary()["invalid_share"][0] == 0


def test_thompson_has_the_figures_in_print():
    row = ba.evaluate("hard-arms", ["Thompson"], runs=1500, record=MEASURES, record_every=200).summary().iloc[0]
    assert row["suffix_failure_mean"] < 0.007
    assert row["min_frac_mean"] == pytest.approx(0.223, abs=0.012)


@pytest.mark.parametrize("agent", ["Greedy", "Random", lambda env, seed: ba.make("LinTS", env, seed=seed)])
def test_the_measures_are_as_defined(agent):
    results = ba.evaluate("hard-arms", {"one": agent}, runs=8, horizon=25, record=MEASURES, record_every=10)
    kept = ba.collect("hard-arms", agent, runs=8, horizon=25)
    assert np.sort(kept.thetas).tolist() == [[0.4, 0.4, 0.4, 0.4, 0.6]] * 8
    assert len(set(kept.thetas.argmax(axis=1))) > 2
    for run, actions in enumerate(kept.actions.tolist()):
        failures = [kept.thetas[run].argmax() not in actions[end // 2 : end] for end in (10, 20, 25)]
        shares = [5 * min(map(actions[:end].count, range(5))) / end for end in (10, 20, 25)]
        assert [results.curves(name)["one"][run].tolist() for name in MEASURES] == [failures, shares]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ba.Prompted("gpt"), "must be a function"),
        (lambda: play(lambda prompts: "blue"), "a list of 4 texts"),
        (lambda: play(lambda prompts: [0] * 4), "a list of 4 texts"),
        (lambda: ba.evaluate("sphere", [ba.Prompted(fickle)], runs=2), "sphere"),
        (lambda: ba.evaluate("sphere", ["OFUL"], runs=2, record=MEASURES), "finite set"),
        (lambda: ba.make(ba.Prompted(fickle, limit=10), gym.make("LinearBandit-Arms-v0")), "limit is 10"),
        (lambda: ba.Bandit(["a", "b"], agent=ba.Prompted(fickle)).choose(), "probabilities are not known"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
