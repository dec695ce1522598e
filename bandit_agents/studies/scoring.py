"""Score agents on a suite."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandit_agents.experiments.match import Match
from bandit_agents.experiments.plan.suite import load_suite
from bandit_agents.experiments.results.drawn import DrawnScores
from bandit_agents.experiments.results.scorecard import Scores
from bandit_agents.experiments.runner import Runner
from bandit_common.files import PathLike, written

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Scorecard(Scores):
    """A score of 100 on a problem is as good as the best reference agent there, and 50 is about twice its regret.

    Attributes:
        suite: the suite's name.
        agents: the agents' labels.
        rivals: those of them that are built-in agents, played only for comparison.
        failures: for each agent that could not play some problems, the reason for each.

    >>> from bandit_agents import score
    >>> score().summary().columns.tolist()
    ['agent', 'score', 'lower', 'upper', 'worst', 'se', 'microseconds', 'needs_more_runs']
    """

    def plot(self, *, width: float | None = None) -> "Figure":
        """A Matplotlib figure of the scores, overall and by tag, beside the rivals' or the published ones.

        Args:
            width: in inches. A paper's column is about 3.3, and has no room for the tags.
        """
        from bandit_agents.reports.score.plots import plot_scores

        return plot_scores(self, width)

    def to_latex(self, path: PathLike | None = None) -> str:
        """Booktabs tables of the scores, with a row a problem. They are also written to `path`, if that is given."""
        from bandit_agents.reports.score.tables import scores_latex

        return written(scores_latex(self), path)

    def save(self, folder: PathLike) -> None:
        """Write `report.html`, the figures as PNG and PDF, and the tables as CSV, Markdown and LaTeX."""
        from bandit_agents.reports.score.page import write_scorecard

        write_scorecard(Path(folder), self)

    def __repr__(self) -> str:
        scores = self.summary().to_string(index=False, float_format="{:.1f}".format)
        has_print = any(self.definition.problems[name].printed for name in self.problem_names)
        from bandit_agents.reports.score.in_print import printed_text

        return "\n".join([scores, *([printed_text(self)] if has_print else []), *self.remarks()])


class DrawnScorecard(Scorecard, DrawnScores):
    """That of a suite that draws its problems."""


def score(
    agents: object = None,
    *,
    suite: PathLike = "fresh",
    problems: str | Iterable[str] | None = None,
    rivals: Any = None,
    runs: int = 20,
    tags: str | Iterable[str] | None = None,
    seed: int | None = None,
    data_dir: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    out: PathLike | None = None,
    progress: bool = True,
) -> Scorecard:
    """Play each agent on a suite's problems. One that fails on a problem loses it, and the rest goes on.

    Args:
        agents: as for `evaluate`. With none, nothing is played, and the built-in agents' published figures come back.
        suite: `"fresh"`, which draws new problems from `seed`, and is the one to report; `"core"`, of 24 fixed
            problems; `"tables"`, of real tables; `"published"`, with figures in print; or the path of a TOML file of
            your own. A name with no version means the newest.
        problems: play only the problems with these names.
        rivals: agents to play on the same seeds, and to show in place of all the published ones.
        runs: the runs of each agent on each problem, seeded `seed`, `seed + 1`, …. On `fresh`, each run
            draws 25 new problems.
        tags: play only the problems with these tags, such as basic, exploration, noise or change.
        seed: of the first run, or of the draws. By default, the first that the suite does not keep for tuning.
        data_dir: a folder to search for the tables before OpenML is asked; by default `$LINBANDIT_DATA_DIR`.
        out: a folder for the page of results and for finished chunks. The same call resumes from them.
        jobs: as for `evaluate`.
        scheduler: as for `evaluate`.
        batch_size: as for `evaluate`.
        progress: as for `evaluate`.

    >>> card = score("LinUCB", suite="core", problems="outliers", rivals="HuberUCB", runs=5)
    >>> card.differences().query("lower > 1")["agent"].tolist()
    ['HuberUCB']
    """
    runner = Runner(out, jobs, scheduler, batch_size, progress)
    definition = load_suite(suite)
    match = Match(definition, definition.chosen(tags, problems), runs, seed, data_dir)
    match.enter(agents, rivals)
    card = match.play(runner, DrawnScorecard if definition.is_drawn else Scorecard)
    if runner.out is not None:
        card.save(runner.out)
    return card
