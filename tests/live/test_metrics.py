"""The pools' gauges, through each server's own exporter."""

import re
import subprocess
import time
import urllib.request

from testbed import recipes
from testbed.pools import expect, policy, queued
from testbed.process import PATIENCE, free_port
from testbed.servers import Kamailio
from testbed.sip import Call

# promtool's status for a page that it has parsed, but that lacks the help texts which neither exporter writes.
ONLY_ADVICE = 3


def scrape(port):
    """Each of rph's series that has labels, by its name, pool and value."""
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"http://127.0.0.1:{port}/metrics", timeout=PATIENCE
    ) as answer:
        page = answer.read()
    checked = subprocess.run(["promtool", "check", "metrics"], input=page, capture_output=True)
    assert checked.returncode in (0, ONLY_ADVICE), checked
    assert re.search(rb"^\w+_rph_forwarded \d", page, re.MULTILINE)
    series = re.findall(r'^\w+?_rph_(\w+)\{pool="(.+?)"(?:, ?value="(.+?)")?} (\S+)', page.decode(), re.MULTILINE)
    return {" ".join(filter(None, key)): float(amount) for *key, amount in series}


def test_a_scrape_shows_each_pool_and_value(scripted_host, start, phone_at, hop):
    (recipe,) = recipes.blocks("Metrics", scripted_host.name)
    port = free_port()
    if scripted_host is Kamailio:
        modules, _, route = recipe.partition("\n\n")
        changes = [
            recipes.loading(modules),
            recipes.with_routes(scripted_host, route),
            ("debug=1", "debug=1\ntcp_accept_no_cl=yes"),
        ]
    else:
        changes = [recipes.loading(recipe.replace("8888", str(port)))]
    server = start(scripted_host, policy("capacity = 2", more="pool.access-link.capacity = 7"), *changes)
    port = server.port if scripted_host is Kamailio else port

    def call(claim=None):
        return Call(phone_at(server), hop, claim)

    kept, victim = call().connect(), call().connect()
    winner = call("drsn.flash-override-override, dsn.flash").send()
    victim.answer_byes()
    winner.ring().answer()
    waiter, leaver = queued(call("ets.2")), queued(call("ets.3"))
    expected = {
        "pool_capacity trunk": 2,
        "pool_capacity access-link": 7,
        "pool_used trunk": 2,
        "pool_peak trunk": 2,
        "pool_waiting trunk": 2,
        "value_used trunk none": 1,
        "value_peak trunk none": 2,
        "value_used trunk drsn.flash-override-override": 1,
        "value_peak trunk drsn.flash-override-override": 1,
        "value_waiting trunk ets.2": 1,
        "value_waiting trunk ets.3": 1,
    }
    assert {name: amount for name, amount in scrape(port).items() if amount} == expected
    assert server.counters()["value_waiting__trunk__ets__2"] == 1

    time.sleep(0.2)
    leaver.cancel()
    leaver.response(487)
    kept.hang_up()
    for each in (waiter.ring().answer(), winner):
        each.hang_up()
    expect([server], (0, 0))
    after = scrape(port)
    assert [after[f"pool_{name} trunk"] for name in ("used", "peak", "waiting", "waits")] == [0, 2, 0, 2]
    assert [after[f"value_{name} trunk ets.2"] for name in ("used", "peak", "waits")] == [0, 1, 1]
    assert after["pool_waited_ms trunk"] >= after["value_waited_ms trunk ets.2"] + 200 >= 400
