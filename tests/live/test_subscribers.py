"""Groups and levels from a real SQLite subscriber table, by the manual's recipe."""

import contextlib
import re
import sqlite3
from pathlib import Path

import pytest

from testbed import LOOPBACK, recipes
from testbed.servers import Kamailio, script_part
from testbed.sip import Call
from testbed.stock import PASSWORD, digest

SECTION = "Subscribers from a database"
SUBSCRIBERS = {
    "medic": ("wps.3", None),
    "governor": (" WPS.0, ets.0 ", None),
    "major": (None, "staff, duty-officers"),
    "clerk": (None, "staff"),
    "garbled": ("wps.1, wps", "duty-officers;x"),
    "empty": ("", ""),
}


def database(host):
    tree = host.program().parent
    folders = [tree / "scripts/sqlite", tree.parent / "utils/kamctl/db_sqlite", Path("/usr/share/kamailio/db_sqlite")]
    schema = next(folder for folder in folders if folder.exists())
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        database.executescript("".join((schema / f"{it}-create.sql").read_text() for it in ("standard", "auth_db")))
        for column in ("priority_level", "priority_groups"):
            database.execute(f"ALTER TABLE subscriber ADD {column} VARCHAR(64)")
        columns = "username, domain, ha1, priority_level, priority_groups"
        rows = [(user, LOOPBACK, digest(user, LOOPBACK, PASSWORD), *facts) for user, facts in SUBSCRIBERS.items()]
        database.executemany(f"INSERT INTO subscriber ({columns}) VALUES (?, ?, ?, ?, ?)", rows)
        database.commit()
        return database.serialize()


@pytest.fixture(scope="module")
def server(scripted_host, hop):
    parameter, passing = recipes.blocks(SECTION, "cfg")
    is_kamailio = scripted_host is Kamailio
    check, challenge = ("proxy_authenticate", ', "0"') if is_kamailio else ("proxy_authorize", "")
    name = "route[RPH] {" if is_kamailio else "route[rph] {"
    route = f"""{passing}
    {name}
        if (!has_totag() && {check}("{LOOPBACK}", "subscriber")) {{
            rph_authenticated();
            route(subscriber);
            consume_credentials();
        }}
        if (is_present_hf("X-Forge")) rph_fact("dialog-values", "dsn.flash");
        rph_enforce();
        switch ($rc) {{
            case -1:
                exit;
            case -2:
                proxy_challenge("{LOOPBACK}"{challenge});
                exit;
        }}
    }}"""
    url = 'modparam("auth_db", "db_url", "sqlite:////etc/rph/subscribers.db")'
    # With one worker, a fact that outlived its request would meet the next one.
    workers = ("children=4", "children=1") if is_kamailio else ("udp_workers=4", "udp_workers=1")
    changes = [
        (script_part(scripted_host.name, name), route),
        recipes.loading("db_sqlite", "auth_db", url, parameter),
        workers,
    ]
    changes += [] if is_kamailio else [(script_part("opensips", 'modparam("auth"', 'loadmodule "dialog'), "")]
    policy = recipes.policy(SECTION) + "[pool.trunk]\ncapacity = 99"
    with scripted_host(policy, hop.port, changes, files={"subscribers.db": database(scripted_host)}) as server:
        yield server


def logged_in(phone, hop, user, claim=None, number="100", password=PASSWORD):
    nonce = re.search(r'nonce="([^"]+)"', Call(phone, hop, "dsn.flash").send().response(407).get("Proxy-Authenticate"))[
        1
    ]
    uri = f"sip:{number}@{LOOPBACK}"
    answer = digest(digest(user, LOOPBACK, password), nonce, digest("INVITE", uri))
    fields = f'username="{user}", realm="{LOOPBACK}", nonce="{nonce}", uri="{uri}", response="{answer}"'
    return Call(phone, hop, claim, [f"Proxy-Authorization: Digest {fields}"], uri=uri)


@pytest.mark.parametrize(
    ("user", "claim", "number", "leaves"),
    [
        ("medic", "wps.3", "100", "wps.3"),
        ("medic", "wps.4", "100", "wps.4"),
        ("medic", None, "*2725550100", "wps.3"),
        ("medic", None, "5550100", ""),
        ("governor", None, "*2725550100", "wps.1"),
        ("major", "dsn.flash", "100", "dsn.flash"),
        *((user, None, "*2725550100", "") for user in ("major", "garbled", "empty")),
    ],
)
def test_a_subscriber_gets_the_level_in_the_table(phone, hop, user, claim, number, leaves):
    call = logged_in(phone, hop, user, claim, number).connect()
    assert call.invite.get("Resource-Priority") == leaves
    call.hang_up()


@pytest.mark.parametrize(
    ("user", "claim"),
    [
        ("medic", "wps.2"),
        ("medic", "dsn.routine"),
        ("governor", "wps.0"),
        ("governor", "ets.4"),
        ("clerk", "dsn.flash"),
        *((user, claim) for user in ("garbled", "empty") for claim in ("wps.4", "dsn.routine")),
    ],
)
def test_and_no_more(phone, hop, user, claim):
    assert logged_in(phone, hop, user, claim).send().response().status == 403


def test_no_fact_outlives_its_request_but_the_call_keeps_its_value(phone, hop):
    call = logged_in(phone, hop, "medic", "wps.3").connect()
    assert Call(phone, hop, "wps.3").send().response().status == 407
    assert logged_in(phone, hop, "medic", "wps.3", password="wrong").send().response().status == 407
    assert call.hang_up(["Resource-Priority: wps.3"]).get("Resource-Priority") == "wps.3"


def test_a_script_cannot_give_a_fact_of_the_module_s_own(server, phone, hop):
    assert Call(phone, hop, "dsn.flash", ["X-Forge: 1"]).send().response().status == 407
    assert 'rph_fact("dialog-values") does nothing' in server.process.log()
    assert 'mistake="unknown-fact"' in server.process.log()
