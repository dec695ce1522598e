"""Logs whose arms have features, against ordinary logs of the same products."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.catalogue import Shop
from support.commands import linbandit

import bandit_agents as ba
from bandit_agents.logs import rounds
from bandit_agents.logs.log import LOG_FORMAT

ROLES = {"action": "coat", "reward": "stars", "probability": "p", "allowed": "offer"}
FIXTURES = Path(__file__).parents[1] / "fixtures" / "log-2"


def shop_log(count=400, items=20, offered=6):
    visits = (shop := Shop(items)).visits(count, offered)
    return shop, visits, ba.read_log(visits, **ROLES, arm_features=shop.items, features=["age", "city"])


def written_out(log):
    settings = {name: getattr(log.settings, name) for name in ("dim", "noise_std", "theta_bound")}
    plain, every = ba.Log(**settings), range(len(log))
    plain.extend(
        list(map(log.observation, every)), log.actions, log.rewards, log.probabilities, list(map(log.mask, every))
    )
    return plain


def test_an_observation_spans_the_products_of_the_tables_columns():
    shop, visits, log = shop_log()
    assert (log.arms, log.features, log.settings.blocks) == (list(shop.items.index), ["age", "city"], None)
    played = np.array([log.observation(t)[action] for t, action in enumerate(log.actions)])
    means = shop.means_on_offer(visits)[:, 0]
    np.testing.assert_allclose(played @ np.linalg.lstsq(played, means)[0], means)
    assert [set(shop.items.index[log.mask(t)]) for t in range(400)] == list(map(set, visits["offer"]))


@pytest.mark.parametrize("in_pieces", [False, True])
def test_every_answer_is_that_of_the_log_written_out(in_pieces, monkeypatch):
    _, _, log = shop_log(800)
    plain, agent = written_out(log), ba.make("EpsilonGreedy", log, epsilon=0.5)
    if in_pieces:
        monkeypatch.setattr(rounds, "KEPT_FLOATS", 0), monkeypatch.setattr(rounds, "PIECE_FLOATS", 2000)
    for name in ("lower", "estimate", "upper", "lower_without_model"):
        assert getattr(ba.audit(log), name) == pytest.approx(getattr(ba.audit(plain), name), rel=1e-6)
    np.testing.assert_allclose(ba.estimate_value(agent, log), ba.estimate_value(agent, plain))
    assert ba.replay("LinUCB", log) == ba.replay("LinUCB", plain)


def test_the_audit_and_the_values_cover_the_truth_and_features_tighten_them():
    shop, visits, log = shop_log(2000, items=60)
    means, found = shop.means_on_offer(visits), ba.audit(log)
    regret = np.sum(means.max(axis=1) - means[:, 0])
    assert not found.refuted
    assert found.lower_without_model < regret
    assert found.lower < regret < found.upper < 1.2 * regret < ba.audit(ba.read_log(visits, **ROLES)).upper

    bandit = ba.Bandit(shop.items.index, shop.users, arm_features=shop.items, seed=0)
    assert ba.replay(bandit, log).value == pytest.approx(means.max(axis=1).mean(), abs=0.25)
    bandit.fit(ba.read_log(shop.visits(1000), **ROLES, arm_features=shop.items))
    value, lower, upper = ba.estimate_value(bandit, log).loc["dr"]
    assert lower < means.max(axis=1).mean() < upper
    assert value == pytest.approx(means.max(axis=1).mean(), abs=0.1)


def test_the_whole_catalogue_is_on_offer_only_if_the_probabilities_say_so():
    shop = Shop(200)
    visits = shop.visits(100, 200).drop(columns="offer")
    roles = {"action": "coat", "reward": "stars", "arm_features": shop.items}
    assert sorted(ba.read_log(visits, **roles, probability="p").arms) == sorted(shop.items.index)
    log = ba.read_log(visits.drop(columns="p"), **roles)
    assert set(log.arms) == set(visits["coat"])
    assert "other items in arm_features are taken never to have been on offer" in log.summary


def test_a_later_outcome_is_found_among_the_contexts():
    visits = (shop := Shop(4)).visits(1200, 4)
    visits["paid"] = shop.items["price"][visits["coat"]].to_numpy() + shop.rng.normal(size=1200)
    with pytest.warns(ba.DataWarning, match="paid can predict the action"):
        ba.compare(ba.read_log(visits, **ROLES, arm_features=shop.items))


def test_it_is_saved_whole_and_refuses_damage_and_more_rounds(tmp_path):
    _, _, log = shop_log(50)
    log.save(tmp_path / "log")
    for twin in (ba.load_log(tmp_path / "log"), pickle.loads(pickle.dumps(log))):
        assert (twin.arms, twin.summary, ba.audit(twin)) == (log.arms, log.summary, ba.audit(log))
    header, arrays = LOG_FORMAT.read(tmp_path / "log")
    for change in ({"items": arrays["items"][1:]}, {"items": arrays["items"][:, 1:]}, {"slots": np.full(1000, 99)}):
        LOG_FORMAT.write(tmp_path / "cut", header, arrays | change)
        with pytest.raises(ValueError, match="damaged"):
            ba.load_log(tmp_path / "cut")
    with pytest.raises(ValueError, match="takes no more rounds"):
        log.add(log.observation(0), 0, 1.0)


def test_the_command_reads_both_tables(tmp_path, capsys):
    shop, visits, _ = shop_log(1500)
    visits.to_csv(tmp_path / "shown.csv", index=False), shop.items.to_csv(tmp_path / "items.csv")
    options = [part for name, column in ROLES.items() for part in (f"--{name}", column)]
    command = [
        "audit",
        tmp_path / "shown.csv",
        *options,
        "--features=age,city",
        "--out",
        tmp_path / "out",
        "--arm-features",
    ]
    code, out, _ = linbandit(capsys, *command, tmp_path / "items.csv")
    assert (code, "A policy learnt from the features beats" in out, "Item features: price" in out) == (0, True, True)
    shop.items[1:].to_csv(tmp_path / "fewer.csv")
    assert "no row for the arm 'coat 00'" in linbandit(capsys, *command, tmp_path / "fewer.csv").err


def kept_logs():
    """As they were when the files were written."""
    _, visits, log = shop_log(30, items=8, offered=3)
    return {"items": log, "table": ba.read_log(visits, **ROLES)}


def test_format_2_opens():
    for name, fresh in kept_logs().items():
        stored = ba.load_log(FIXTURES / f"{name}.npz")
        assert (stored.arms, stored.features, stored.estimated) == (fresh.arms, fresh.features, fresh.estimated)
        pd.testing.assert_frame_equal(stored.cells, fresh.cells)
        for t in range(30):
            np.testing.assert_allclose(stored.observation(t), fresh.observation(t))
            assert stored.mask(t).tolist() == fresh.mask(t).tolist()
        np.testing.assert_allclose(*([log.actions, log.rewards, log.probabilities] for log in (stored, fresh)))
