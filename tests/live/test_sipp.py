"""The demo and the flood, with SIPp at both ends."""

from testbed import demo, flood


def test_the_demo(host):
    expected = [
        ("200", "dsn.flash"),
        ("403", "nothing"),
        ("407, 200", "dsn.flash"),
        ("417, 200", "q735.3"),
        ("200", "esnet.1"),
        ("200, BYE (preemption ;cause=2)", "dsn.routine"),
        ("200", "dsn.flash"),
        ("182, 200", "ets.2"),
    ]
    if host.name == "envoy":
        expected = expected[:2] + expected[3:5]
    assert [row[2:] for row in demo.run(host.name)] == expected


def test_every_flash_call_completes_in_a_flood_of_routine_ones(scripted_host):
    figures = flood.run(scripted_host.name)
    assert figures["flash completed"] == figures["flash calls"] == 200
    assert figures["preempted"] > 0
    assert figures["refused"] > figures["routine calls"] / 2
    assert figures["units left in use"] == 0
