import json
import os
import re
import signal
from pathlib import Path

import pytest

from system_tests.servers import Postgres, drain, inspect, status
from tests.support.common import destination
from tests.support.process import Process, wait_until

PAGE = Path(__file__).parents[1] / "docs/postgres.md"
WAITING = "SELECT pid FROM pg_stat_activity WHERE application_name = 'mom-gateway' AND wait_event_type = 'Lock'"


@pytest.fixture(scope="module")
def server():
    with Postgres() as postgres:
        yield postgres


def database(url, name="db", **settings):
    return destination(name, url, "postgres", types=["inspection.recorded"], **settings)


def serials(server, name):
    return [each for (each,) in server.rows(name, "SELECT serial FROM mom_measurements ORDER BY 1")]


def test_each_row_arrives_once_through_a_crash_in_mid_batch_a_hang_and_a_replay(start, server):
    server.rows("postgres", "CREATE DATABASE outages")
    gateway = start(database(server.url("outages"), timeout_s=3))
    inspect(gateway, "A")
    drain(gateway, "db")

    locker = server.connect("outages")
    locker.execute("LOCK mom_measurements")  # the batch's events go in, and its measurements wait
    inspect(gateway, "B")
    wait_until(lambda: server.rows("outages", WAITING))
    server.crash()
    locker.close()
    inspect(gateway, "C")
    wait_until(lambda: "refused" in (status(gateway, "db")["last_error"] or ""))
    assert status(gateway, "db")["backlog"] == 2
    server.start()
    drain(gateway, "db")

    ((backend,),) = server.rows("outages", WAITING.partition(" AND")[0])
    os.kill(backend, signal.SIGSTOP)
    try:
        inspect(gateway, "D")
        drain(gateway, "db")
    finally:
        os.kill(backend, signal.SIGCONT)
    assert gateway.items("destinations/db/attempts")[-2]["reason"] == "no answer within 3 s"

    server.rows("outages", "SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE application_name > 'm'")
    assert gateway.api("POST", "destinations/db/replay", {"since": "2020-01-01T00:00:00Z"}).json["replayed"] == 4
    drain(gateway, "db")
    assert gateway.items("destinations/db/attempts")[-2]["outcome"] == "delivered"  # a lost idle link is no outage
    assert serials(server, "outages") == list("ABCD")
    assert server.rows("outages", "SELECT count(*) FROM mom_events") == [(4,)]


def test_text_that_a_database_cannot_hold_stops_nothing(start, server):
    server.rows("postgres", "CREATE DATABASE unicode")
    server.rows("postgres", "CREATE DATABASE latin ENCODING LATIN1 TEMPLATE template0")
    gateway = start(database(server.url("unicode")) + database(server.url("latin"), "latin"))
    for serial, note in {"A": "O'B \\u0000 %s", "B": "pad\0\0", "C": "過溫", "D": "é"}.items():
        inspect(gateway, serial, json.dumps({"note": note}))
    assert drain(gateway, "db") == {}
    texts = server.rows("unicode", "SELECT text FROM mom_measurements ORDER BY serial")
    assert texts == [("O'B \\u0000 %s",), ("pad??",), ("過溫",), ("é",)]
    assert list(drain(gateway, "latin")) == ["C"] and serials(server, "latin") == ["A", "B", "D"]


def test_two_gateways_share_the_tables_and_the_documented_queries_read_them(start, server, tmp_path):
    server.rows("postgres", "CREATE DATABASE site")
    first = start(database(server.url("site")))
    second = Process(tmp_path / "second", database(server.url("site")), 'gateway_id = "edge-2"').start()
    try:
        for gateway, name in ((first, "A"), (second, "B")):
            gateway.api("POST", "destinations/db/pause")
            for number in range(10):
                ocv = {"value": 3.7 + number / 100, "lower": 3.6, "upper": 3.785}
                inspect(gateway, f"{name}{number}", json.dumps({"OCV": ocv}), passed=number < 9)
        for gateway in (first, second):
            gateway.api("POST", "destinations/db/resume")
        assert (drain(first, "db"), drain(second, "db")) == ({}, {})
        assert {each["outcome"] for one in (first, second) for each in one.items("destinations/db/attempts")} == {
            "delivered"
        }
    finally:
        second.kill()
    grants, *queries = re.findall(r"```sql\n(.*?)```", PAGE.read_text(), re.DOTALL)
    server.rows("site", grants)

    def panel(query):
        """With the macros as Grafana expands them, and its read-only login."""
        query = re.sub(
            r"\$__timeFilter\((\w+)\)", r"\1 BETWEEN '2020-01-01T00:00:00Z' AND '2200-01-01T00:00:00Z'", query
        )
        query = re.sub(r"\$__timeGroupAlias\((\w+), .*?\)", r'floor(extract(epoch from \1)/1e10)*1e10 AS "time"', query)
        query = query.replace("${code:sqlstring}", "'OCV'").replace("${serial:sqlstring}", "'B9'")
        with server.connect("site", user="grafana") as connection:
            return connection.execute(query).fetchall()

    trend, yields, capability, failures, cell = map(panel, queries)
    assert trend == [(0, "AOI-1", pytest.approx(3.745))] and yields == [("AOI-1", 20, pytest.approx(0.9))]
    assert capability == [("AOI-1", 20, pytest.approx(3.745), pytest.approx(0.02947, 0.01), pytest.approx(0.452, 0.01))]
    assert failures == [("OCV", 2)] and cell[0][1:] == ("/gateways/edge-2", "AOI-1", "OCV", 3.79, 3.6, 3.785, False)

    first.kill()
    first = start(database(server.url("site", "nobody"), username="edge"))  # it may only insert
    inspect(first, "C")
    assert drain(first, "db") == {} and serials(server, "site")[-1] == "C"
