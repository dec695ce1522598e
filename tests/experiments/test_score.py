import itertools
import math
import re
import sys
import textwrap

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support.clusters import one_worker
from support.commands import linbandit

import bandit_agents as ba
from bandit_agents.experiments import progress
from bandit_agents.experiments.results.records import published
from bandit_agents.reports.markup import latex
from bandit_agents.reports.score.cast import Cast
from bandit_agents.reports.score.curves import draw_profile, draw_regrets

QUICK = {"suite": "core", "tags": ["settings"], "runs": 2}
MODULE = """
class First:
    def act(self, obs):
        return {action}

    def update(self, obs, action, reward):
        pass

def make_agent(env, seed):
    return First()
"""


class First:
    def act(self, obs):
        return 0

    def update(self, obs, action, reward):
        pass


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    def write(action=0, name="my_agent"):
        sys.modules.pop(name, None)
        (tmp_path / f"{name}.py").write_text(textwrap.dedent(MODULE.format(action=action)))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield write
    sys.modules.pop("my_agent", None)


def test_a_score_is_the_formula_on_what_evaluate_finds():
    names = ["late", "switching", "drifting"]
    card = ba.score(["LinUCB", First], suite="core", problems=names, runs=3)
    table, shipped = card.problems(), published("core-v2")
    late = ba.evaluate("fixed-actions", ["LinUCB"], runs=3, feedback_every=100).summary()["regret_mean"].item()
    assert table.set_index(["agent", "problem"])["regret"]["LinUCB", "late"] == late
    for row in table.itertuples():
        reference, random = (one.regrets[row.problem].mean() for one in (shipped.references, shipped.records["Random"]))
        assert row.score == pytest.approx(100 * (reference + random / 100) / (row.regret + random / 100))
    for agent, score, lower, upper, worst in card.summary().loc[:, :"worst"].to_numpy():
        scores = table["score"][table["agent"] == agent]
        assert (score, worst) == pytest.approx((math.prod(scores) ** (1 / 3), scores.min()))
        assert lower < score < upper


def test_an_agent_is_told_the_wrong_settings_by_the_environment():
    told = set()

    def factory(env, seed):
        told.add((env.unwrapped.noise_std, env.unwrapped.theta_bound))
        return First()

    ba.score({"mine": factory}, suite="core", tags="settings", runs=1)
    assert told == {(10, 3), (1, 0.1)}


def test_an_agent_that_fails_loses_that_problem_alone(tmp_path):
    def fussy(env, seed):
        if env.unwrapped.noise_std == 10 and next(runs) == 1:
            raise RuntimeError("too <noisy>")
        return First()

    runs = itertools.count()
    card = ba.score({"fussy": fussy, "first": First()}, **QUICK, batch_size=1, out=tmp_path)
    assert card.failures == {"fussy": {"large-r": "RuntimeError: too <noisy>"}}
    assert card.problems()["score"].isna().tolist() == [True, False, False, False]
    assert card.summary().set_index("agent").loc[:, :"se"].isna().all(axis=1).tolist() == [True, False]
    assert (
        "On large-r, run 1, before its first round: RuntimeError: too &lt;noisy&gt;"
        in (tmp_path / "report.html").read_text()
    )


@pytest.mark.parametrize("every", [1, 7, 500])
@pytest.mark.parametrize("problem", ["clicks", "sphere"])
def test_late_feedback_is_a_plain_loop_that_holds_rewards_back(problem, every):
    env = gym.make(f"LinearBandit-{problem.title()}-v0", max_episode_steps=60)
    agent, (obs, _), held, regret = ba.make("TS-MR+", env, seed=0), env.reset(seed=0), [], []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bandit_agents.agent.agent.warn_of_refutation", lambda bound: None)
        for t in range(1, 61):
            action = agent.act(obs)
            next_obs, reward, _, _, info = env.step(action)
            held.append((obs, action, reward))
            while held and (t % every == 0 or t == 60):
                agent.update(*held.pop(0))
            obs = next_obs
            regret.append(info["regret"])
    agents = {"LinUCB": {}, "batched": "TS-MR+", "alone": lambda env, seed: ba.make("TS-MR+", env, seed=seed)}
    results = ba.evaluate(problem, agents, runs=2, horizon=60, feedback_every=every, record="regret_bound")
    for label in ("batched", "alone"):
        np.testing.assert_allclose(results.regret[label][0], np.cumsum(regret))
        assert results.curves("regret_bound")[label][0, -1] == pytest.approx(agent.regret_bound)
    assert results.settings.get("feedback_every", 1) == every


def test_theorem_1_is_refused_with_late_feedback():
    with pytest.raises(ValueError, match="Theorem 1 needs each reward"):
        ba.evaluate("sphere", ["OFUL"], runs=1, feedback_every=2, record="theorem1")


def test_names_stay_text_in_every_table(tmp_path):
    name = "=1|<b>_a&$b\\"
    ba.score({name: "Greedy", "Greedy": {}}, **QUICK).save(tmp_path)
    table = pd.read_csv(tmp_path / "scores.csv").set_index("agent")
    assert list(table) == ["score", "lower", "upper", "large-r", "small-s"]
    assert {f"'{name}", "Greedy", "Greedy (published)", "IDS"} <= set(table.index)
    assert table["score"].dropna().is_monotonic_decreasing
    markdown, tex = ((tmp_path / f"scores.{kind}").read_text().splitlines() for kind in ("md", "tex"))
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in markdown} == {7}
    assert {len(re.findall(r"(?<!\\)&", line)) for line in tex if line.endswith(r"\\")} == {6}
    assert f"| Greedy | {table['score']['Greedy']:.0f} |" in "".join(markdown)
    assert "<b>" not in (tmp_path / "report.html").read_text()


def test_greek_labels_suit_pdflatex():
    assert r"$\varepsilon$-greedy, $\lambda$ $\leq$ $\Delta$$\alpha$ \\" in latex(["agent"], [["ε-greedy, λ ≤ Δα"]])


def test_a_problem_on_which_nobody_loses_has_an_axis_from_zero():
    card = ba.score(suite="core", problems="example3", rivals="LinUCB")
    record = card.records["LinUCB"]
    nothing = {"example3": record.curves["example3"] * [[1], [0], [0]]}
    card = card.with_records({"LinUCB": record._replace(regrets={"example3": np.zeros(100)}, curves=nothing)})
    assert card.problems()["regret"].item() == 0
    bottom, top = draw_regrets(Cast.of(card)).axes[0].get_ylim()
    assert bottom == 0 < top


def test_a_scorecard_does_not_overwrite_other_results(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(ValueError, match="holds other results"):
        ba.score().save(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.slow
def test_the_command_scores_a_module_resumes_it_and_sees_a_change(capsys, own_module, tmp_path):
    own_module()
    command = ["score", "my_agent:make_agent", "my_agent.py:First", "--runs", 2, "--tags", "settings", "--out", "out"]
    command += ["--suite", "core"]
    code, out, _ = linbandit(capsys, *command, "--jobs", 2)
    assert (code, "my_agent:make_agent" in out, "(published)" in out) == (0, True, True)
    expected = ba.score(First, **QUICK).summary()["score"].item()
    assert pd.read_csv("out/summary.csv")["score"].tolist() == pytest.approx([expected] * 2)
    assert "reusing 2 of 2 runs" in linbandit(capsys, *command).err
    own_module(action=1)
    assert "holds results with other settings" in linbandit(capsys, *command).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["LinUCB", "--tags", "nosie"], "unknown tag 'nosie'.*noise"),
        (["absent:make"], "cannot load the agent absent:make: ModuleNotFoundError"),
        (["absent.py:make"], "there is no such file"),
        (["my_agent:absent"], "has no attribute 'absent'"),
        (["my_agent:__name__"], "must be an agent or a factory"),
        (["my_agent:First", "--runs", 1], "could not play 24 of the 24 problems.*action must .* got 9999"),
        (["LinUCB", "--suite", "core-v3"], "unknown suite 'core-v3'"),
        (["LinUCB", "--problems", "sesons"], "unknown core-v2 problem 'sesons'"),
        (["LinUCB", "--suite", "core-v1"], "core-v1 has been withdrawn.*core-v2"),
        (["Auto-v2"], "Auto-v2 has been withdrawn. Use Auto"),
        (["LinUCB", "--problems", "wine", "--tags", "noise"], "tags or problems, not both"),
        (["LinUCB", "--rivals", "LinUCB"], "both an agent and a rival"),
        (["A=LinUCB", "A=OFUL"], "'A' is listed twice"),
        (["=LinUCB"], "label must be text"),
        (["LinUBC"], "unknown agent 'LinUBC'"),
    ],
)
def test_a_mistake_gets_one_line(capsys, own_module, arguments, cause):
    own_module(action=9999)
    code, out, err = linbandit(capsys, "score", "--suite", "core", *arguments)
    assert (code, out, len(err.splitlines())) == (1, "", 1)
    assert re.search(cause, err)


def test_a_paper_gets_labels_rivals_differences_and_figures(capsys, own_module, tmp_path):
    own_module()
    agents = "Mine=my_agent:make_agent", "α=1=LinUCB"
    chosen = "--suite", "core-v2", "--problems", "example3,outliers", "--rivals", "HuberUCB"
    code, out, _ = linbandit(capsys, "score", *agents, *chosen, "--runs", 3, "--out", "out")
    assert (code, "(published)" in out) == (0, False)
    assert re.search(r"α=1 over HuberUCB .* worse", out)
    summary = pd.read_csv("out/summary.csv").set_index("agent")
    assert list(summary.index) == ["Mine", "α=1", "HuberUCB"]
    assert summary["microseconds"].min() > 0
    pairs = pd.read_csv("out/differences.csv").set_index(["agent", "rival"])
    assert pairs["ratio"]["Mine", "HuberUCB"] == pytest.approx(summary["score"]["Mine"] / summary["score"]["HuberUCB"])
    assert pairs["lower"]["Mine", "HuberUCB"] == pytest.approx(1 / pairs["upper"]["HuberUCB", "Mine"])
    assert re.search(r"\noutliers( & \d+ \$\\pm\$ [\d.]+){3} \\", (tmp_path / "out/scores.tex").read_text())
    for name in ("scorecard", "profile", "regret"):
        assert (tmp_path / f"out/{name}.pdf").read_bytes().startswith(b"%PDF")


def test_an_agents_own_error_comes_with_its_traceback(capsys, own_module):
    own_module(action="{}['token=abc123']")
    code, _, err = linbandit(capsys, "score", "my_agent:First", "--suite=core", "--problems=wine", "--runs", 1)
    assert (code, "playing.py" in err, "abc123" in err) == (1, False, False)
    assert re.search(r'my_agent.py", line 4, in act\n.*KeyError', err, re.DOTALL)


def test_a_pipe_gets_lines_of_progress(capsys, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    ba.score(First, suite="core", problems=["example3"], runs=2, batch_size=1)
    assert re.findall(r"Played (\d+)%", capsys.readouterr().err) == ["50", "100"]


def test_a_sealed_suite_tells_a_factory_only_the_spaces_and_the_declared_values():
    def factory(env, seed):
        shown.append(env)
        with pytest.raises(RuntimeError, match="only the spaces and the declared values"):
            env.reset(seed=seed)
        agent = ba.make("Auto", env, seed=seed)
        assert not agent.bound_void
        return agent

    shown = []
    card = ba.score({"own": factory, "Auto": {}}, suite="core-v2", problems=["outliers", "switching"], runs=1)
    told = {"observation_space", "action_space", "spec", "max_episode_steps", "dim", "blocks", "noise_std"}
    assert set(vars(shown[0].unwrapped)) == {*told, "theta_bound", "unit_sphere"}
    assert vars(shown[0]) == vars(shown[1])
    own, built_in = card.problems()["regret"].to_numpy().reshape(2, 2)
    assert own == pytest.approx(built_in)


def test_an_agent_that_draws_weights_from_its_seed_does_not_get_theta():
    class Lucky(First):
        def __init__(self, env, seed):
            self.theta = np.random.default_rng(seed).standard_normal(env.observation_space.shape[1])

        def act(self, obs):
            return int(np.argmax(obs @ self.theta))

    assert ba.score(Lucky, suite="core-v2", problems="fresh", runs=3).summary()["score"].item() < 10


def test_the_profile_counts_the_problems_that_reach_each_score():
    card = ba.score(suite="core-v2", rivals=["LinUCB"])
    levels, shares = draw_profile(Cast.of(card)).axes[0].lines[0].get_data()
    assert shares.tolist() == [(card.problems()["score"] >= level).mean() for level in levels]


def test_with_no_options_it_is_the_newest_fresh_suite_on_a_seed_to_report():
    card = ba.score("Greedy", tags="traffic", runs=1)
    assert (card.suite, card.records["Greedy"].notes["seed"]) == ("fresh-v1", 1000)
    assert not any("tuning" in remark for remark in card.remarks())
    assert [ba.score(suite=name).suite for name in ("Core", "tables", "published-v1")] == [
        "core-v2",
        "tables-v1",
        "published-v1",
    ]
    assert ba.score(rivals="Auto-v3").agents == ["Auto"]


def test_a_factory_may_return_a_class_with_static_methods():
    class Static:
        act = staticmethod(lambda obs: 0)
        update = staticmethod(lambda obs, action, reward: heard.append(action))

    heard = []
    ba.evaluate("example3", {"own": lambda env, seed: Static}, runs=1, horizon=2)
    assert heard == [0, 0]


def test_an_agent_may_be_its_own_factory():
    class Seeded(First):
        def __call__(self, env, seed):
            seeds.append(seed)
            return self

    seeds = []
    ba.evaluate("example3", {"own": Seeded()}, runs=2, horizon=2)
    assert seeds == [439852806, 416445316]  # The hashes of 0 and 1.


@pytest.mark.slow
def test_a_cluster_gives_the_same_scores_and_failures(own_module):
    agents = ["LinUCB", "LogisticTS", "my_agent:First"]
    own_module()
    with one_worker() as cluster:
        remote = ba.score(agents, **QUICK, scheduler=cluster.scheduler_address)
    local = ba.score(agents, **QUICK)
    pd.testing.assert_frame_equal(*(card.problems().drop(columns="microseconds") for card in (remote, local)))
    assert remote.failures == local.failures != {}
