"""A `Service` on servers that are set up as others have them, and the addresses that lead there."""

import pickle
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from benchmarks.postgres import PASSWORD, connect, pooler, pooler_program
from support.stores import new_bandit, plain, run_sql, serve

from bandit_agents import Bandit, DataWarning, Service
from bandit_agents.service.store import database
from bandit_agents.service.store.address import parameters_of

HOSTILE = ("extra_float_digits = 0", "default_transaction_isolation = 'serializable'", "synchronous_commit = off")


@pytest.fixture(scope="session")
def pooled(postgres):
    if pooler_program() is None:
        pytest.skip("needs PgBouncer")
    with pooler(postgres) as pooled:
        yield pooled


@pytest.fixture(params=["direct", "pooled"])
def route(request):
    return request.getfixturevalue("pooled") if request.param == "pooled" else str


def with_defaults(store, *settings):
    for setting in settings:
        run_sql(store, f"ALTER DATABASE {urlsplit(store).path[1:]} SET {setting}")
    return store


def test_every_call_works_whatever_the_servers_defaults(postgres, route):
    store = route(with_defaults(postgres.new_database(), *HOSTILE))
    first = plain(store, holdout=1 / 3)
    ids = [first.decide().id for _ in range(20)]
    assert [first.decide(id=number) for number in range(9)] == [first.decide(id=number) for number in range(9)]

    def work(service):
        return [service.reward(one, 0.1 + 0.2) and service.decide() and service.status() for one in ids]

    with ThreadPoolExecutor(5) as pool:
        assert all(map(all, pool.map(work, [plain(store, holdout=1 / 3) for _ in range(5)])))
    assert first.learn() == 129
    assert first.reward(ids[0], 0.1 + 0.2)
    with first.edit() as bandit:
        bandit.add_arm("push")
    assert (first.erase(ids).decisions, first.replace(Bandit(["email", "sms"]), relearn=True).relearnt) == (20, 109)


def test_a_write_is_durable_and_a_pooled_session_is_left_as_it_was(postgres, route):
    direct = with_defaults(postgres.new_database(), *HOSTILE)
    service = plain(route(direct))
    run_sql(direct, "ALTER TABLE linbandit_decisions ADD seen TEXT DEFAULT current_setting('synchronous_commit')")
    service.decide()
    assert run_sql(direct, "SELECT seen FROM linbandit_decisions") == [("on",)]
    assert run_sql(route(direct), "SELECT current_setting('lock_timeout')") == [("0",)]


def test_a_call_gives_up_on_a_lock_at_the_limit(postgres, route, monkeypatch):
    monkeypatch.setattr(database, "LOCK_SECONDS", 0.1)
    store = postgres.new_database()
    service = plain(route(store))
    service.decide(id=1)
    with closing(connect(store)) as holder, ThreadPoolExecutor(3) as pool, holder.transaction():
        holder.execute("LOCK TABLE linbandit_decisions")
        for call in [pool.submit(service.decide), pool.submit(service.reward, 1, 1), pool.submit(service.learn)]:
            assert "gave up after waiting 0.1 s for a lock" in str(call.exception(timeout=60))
    assert service.learn() == 1


def test_a_store_lives_in_the_first_schema_of_its_path(postgres):
    store = postgres.new_database()
    live, staged = plain(store), f"{store}?options=-csearch_path%3Dstaging,public"
    with pytest.raises(OSError, match="the schema staging is absent"):
        plain(staged)
    run_sql(store, "CREATE SCHEMA staging")
    with pytest.raises(ValueError, match="holds no service"):
        Service(staged)
    plain(staged).decide()
    assert (live.status()["decisions"], Service(staged).status()["decisions"]) == (0, 1)

    run_sql(store, "CREATE SCHEMA shop")  # The user's own, which by default comes first.
    live.close()
    live.decide()
    assert run_sql(store, "SELECT count(*) FROM public.linbandit_decisions") == [(1,)]
    with pytest.warns(DataWarning, match="a later schema of the search path has one"):
        plain(store)


def test_a_database_that_is_replicated_takes_every_call(postgres):
    store = postgres.new_database()
    run_sql(store, "CREATE PUBLICATION everything FOR ALL TABLES")
    service = plain(store)
    service.reward(service.decide().id, 1)
    service.configure(holdout=0.1)
    assert (service.learn(), service.replace(Bandit(["sms"])).relearnt, service.prune(0)) == (1, 0, 1)


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1", "WIN1251"])
def test_a_database_may_have_any_encoding(postgres, encoding):
    store = postgres.new_database(f"ENCODING {encoding} LOCALE 'C' TEMPLATE template0")
    service = Service(store, Bandit(["é", "日本"]), wait=0)
    decisions = [service.decide(id=name) for name in ("é", "я", "日本")]
    assert [Service(store).decide(id=one.id) for one in decisions] == decisions
    assert all(service.reward(one.id, 1) for one in decisions)
    assert service.learn() == 3


def test_a_connection_that_has_become_read_only_is_replaced(postgres):
    store = with_defaults(postgres.new_database(), "default_transaction_read_only = off")
    plain(store).close()
    name = urlsplit(store).path[1:]
    run_sql(postgres.url("postgres"), f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    service = Service(store)
    with pytest.raises(OSError, match="read-only"):
        service.decide()
    assert service.status()["decisions"] == 0  # This leaves a connection that cannot write in the pool.
    run_sql(postgres.url("postgres"), f"ALTER DATABASE {name} RESET ALL")
    assert service.decide().arm in ("email", "sms")


def test_keywords_and_several_hosts_connect(postgres, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = urlsplit(postgres.new_database()).path[1:]
    plain(f"host=127.0.0.1 port={postgres.port} dbname={name} user=shop password = '{PASSWORD}'").decide()
    assert not list(tmp_path.iterdir())
    several = Service(f"postgres://shop:{PASSWORD}@127.0.0.1:9,127.0.0.1:{postgres.port}/{name}")
    assert several.status()["decisions"] == 1


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("postgresql://%2Fvar%2Frun/shop", {"host": "/var/run", "dbname": "shop"}),
        ("postgresql://[::1]:5,b:6/shop", {"host": "::1,b", "port": "5,6"}),
        ("postgresql://a/shop?password=1+1", {"password": "1+1"}),
        ("postgresql://a:5/shop?user=me@corp", {"user": "me@corp", "port": "5"}),
        ("postgresql://me:1+1%40@a/shop", {"password": "1+1@"}),
        # The last release read these as SQLAlchemy does.
        ("postgresql+psycopg://me:a/b?c% d#@a/shop", {"password": "a/b?c% d#", "host": "a"}),
        ("postgresql://me@/shop?host=a:5&host=b:6", {"host": "a,b", "port": "5,6"}),
        ("postgresql://a/shop?options=-c+search_path%3Dx", {"options": "-c search_path=x"}),
    ],
)
def test_an_address_is_read_as_it_was_meant(address, expected):
    assert parameters_of(address).items() >= expected.items()


def test_a_path_with_an_equals_sign_is_still_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("user=7").mkdir()
    for name in ("seed=3.db", "user=7/decisions.db"):
        plain(name)
        assert Path(name).is_file()


def test_no_password_reaches_a_message(postgres, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store = postgres.new_database()
    service = Service(store, new_bandit(), wait=0, default_reward=0)
    serve(service, 3)
    service.learn()
    shown = [repr(service), service.log().summary]
    for wrong in (
        store.replace("shop:", "nobody:"),
        store + "_absent",
        store + "?colour=red",
        store.replace(f":{postgres.port}", ":port"),
        store.replace("shop:", "shop:x@"),
        store.replace("shop:", "shop:x/"),
        store.replace("shop:", "shop:1/x?"),
        store.replace("postgresql", "mysql"),
        store.removeprefix("postgresql://"),
        Path(store),
        f"postgresql://shop@127.0.0.1:{postgres.port}/absent?password={PASSWORD}",
        *(f"postgresql://shop@127.0.0.1:{postgres.port}/absent{mark}password={PASSWORD}" for mark in "&; "),
        f"postgresql://shop@127.0.0.1:{postgres.port}/absent?sslmode=prefer;password={PASSWORD}",
        f"postgresql://shop;{PASSWORD}@127.0.0.1:{postgres.port}/absent?password=wrong",
        f"postgresql://127.0.0.1:{PASSWORD}/absent",
        f"host=127.0.0.1 port={postgres.port} password={PASSWORD}",
        f"host=127.0.0.1 port={postgres.port} password = {PASSWORD}",
        f"host=127.0.0.1 port={postgres.port} password=my {PASSWORD}",
        f"host=127.0.0.1;port={postgres.port};password={PASSWORD}",
        Path(f"host=127.0.0.1 password = {PASSWORD}"),
    ):
        with pytest.raises((OSError, ValueError)) as caught:
            Service(wrong, new_bandit())
        shown += traceback.format_exception(caught.value)
    with pytest.raises(ValueError, match="The store comes first") as caught:
        Service(new_bandit(), f"password = {PASSWORD}")
    shown.append(str(caught.value))
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(service)
    assert PASSWORD not in "".join(shown)
    assert not list(tmp_path.iterdir())
