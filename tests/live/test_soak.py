"""A short run of what `make soak` does a million times."""

from testbed import soak


def test_no_request_is_lost_or_misjudged_among_reloads_and_traps(scripted_host, spoilt):
    tally = soak.run(scripted_host.name, 20000, spoilt / "faulty.wasm")
    assert all(tally[name] > 0 for name in ["traps", "waits", "good reloads", "bad reloads", "half-written reloads"])
