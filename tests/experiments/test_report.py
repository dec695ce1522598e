import shutil
from pathlib import Path

import numpy as np
import pytest
from support.commands import linbandit

from bandit_agents import Results, evaluate, load_results
from bandit_agents.experiments.plan import paper
from bandit_agents.reports.experiment import claims

QUIET = ["--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]


@pytest.mark.slow
def test_the_whole_paper_in_a_browser(tmp_path, capsys, stand_in_data):
    sync_api = pytest.importorskip("playwright.sync_api")
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("needs Chromium on the PATH")
    out = tmp_path / "out"
    assert linbandit(capsys, "reproduce", "--runs=2", "--jobs=1", "--out", out).code == 0
    alone = Path(shutil.copy(out / "report.html", tmp_path))  # Away from the figures' files.

    with sync_api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
        complaints, requests = [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(alone.as_uri())
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 500 && image.width > 250)")
        text = page.evaluate("document.body.textContent")
    assert drawn == [True] * len(list(out.glob("*.png")))
    assert len(drawn) == 2 * len(paper.parts([])) + 1
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]
    assert all(words in text for words in ("✓ Holds", "seeds 0 to 1", "numba", "reg=0.0001", "--runs=2"))

    early, converges, dips = claims.judge([load_results(out, "alignment")])
    assert (early.holds, converges.holds) == (False, True)
    assert all(verdict.found in text for verdict in (early, converges, dips))


def made_up(problem, **finals):
    arrays = {
        name: {"regret": np.linspace(0, final, 10)[None], "oful": np.zeros((1, 10), bool)}
        for name, final in finals.items()
    }
    settings = {"agents": {name: {"name": name} for name in finals}, "runs": 1, "horizon": 10}
    return Results(problem, settings, {"title": problem}, arrays)


@pytest.mark.parametrize(("corrected", "holds"), [(10, True), (30, False)])
def test_a_verdict_follows_the_numbers(corrected, holds):
    results = made_up("example2", **{"OFUL": 20, "Greedy": 90, "Greedy-MR": corrected, "TS-MR": 5})
    verdict = claims.judge([results])[0]
    assert (verdict.holds, verdict.found) == (holds, f"Greedy-MR: {corrected}; OFUL: 20; Greedy: 90")


def test_a_dwarfing_agent_gets_a_second_panel_without_it():
    assert len(made_up("p", OFUL=12, LinTS=10, Greedy=15).plot().axes) == 1
    whole, zoom = made_up("p", OFUL=12, LinTS=10, Greedy=900).plot().axes
    assert (len(whole.lines), len(zoom.lines)) == (3, 2)
    assert zoom.get_ylim()[1] < 15


def test_an_agent_keeps_its_colour_and_the_band_is_two_standard_errors():
    alone, together = (evaluate("sphere", names, runs=4, horizon=20) for names in (["TS-MR"], ["OFUL", "TS-MR"]))
    axes, row = alone.plot().axes[0], alone.summary().iloc[0]
    oful, ts_mr = (line.get_color() for line in together.plot().axes[0].lines)
    assert axes.lines[0].get_color() == ts_mr != oful
    band = axes.collections[0].get_paths()[0].vertices
    ends = band[band[:, 0] == 20, 1]
    assert (ends.min(), ends.max()) == pytest.approx(row["regret_mean"] + np.array([-2, 2]) * row["regret_se"])
