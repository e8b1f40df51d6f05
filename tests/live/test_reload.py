"""A reload is compiled once, away from the workers of Kamailio and OpenSIPS, which map the result."""

import os
import resource
from concurrent.futures import ThreadPoolExecutor

import pytest

from testbed.process import IMAGE, kib, wait_for
from testbed.sip import Call

TOPS = ["dsn.priority", "dsn.flash"]


def policy(top, grants=0):
    others = "".join(f'[[grant]]\nusers = ["user{n}@example.mil"]\nup-to = ["dsn.routine"]\n' for n in range(grants))
    start = 'version = 1\norder = ["dsn"]\non.unauthorized = "downgrade"\npool.trunk.capacity = 1000\n'
    return f'{start}{others}[[grant]]\nanyone = true\nup-to = ["{top}"]\n'


@pytest.fixture
def granted(hop, phone_at):
    """Gives what a burst of claims of dsn.flash have become at the next hop."""
    phones = {}

    def send(server, callee="callee", transport="udp"):
        phone = phones.get((server, transport)) or phones.setdefault((server, transport), phone_at(server, transport))
        uri = f"sip:{callee}@127.0.0.1"
        calls = [Call(phone, hop, "dsn.flash", uri=uri).send() for _ in range(24)]
        arrivals = [call.arrival() for call in calls]
        for call, arrival in zip(calls, arrivals, strict=True):
            arrival.answer(486)
            call.response()
        return {arrival.get("Resource-Priority") for arrival in arrivals}

    return send


def mapped(worker):
    return {line.split()[4] for line in (worker / "maps").read_text().splitlines() if IMAGE in line}


def reach_every_worker(server, granted, top, old):
    """Sends requests until all workers have left the images `old`, and gives those that they map."""

    def images():
        assert granted(server) == {top}
        found = [mapped(worker) for worker in server.udp_workers()]
        return all(it and not it & old for it in found) and set.union(*found)

    return wait_for(images, "a request at every worker")


def test_workers_share_one_image_of_a_large_policy_also_after_traps(scripted_host, hop, granted, spoilt):
    with scripted_host(policy(TOPS[0], 100_000), hop.port, component=spoilt / "faulty.wasm") as server:
        first = reach_every_worker(server, granted, TOPS[0], set())
        before = [kib(worker, "Anonymous") for worker in server.udp_workers()]
        server.reload(policy(TOPS[1], 100_000))
        second = reach_every_worker(server, granted, TOPS[1], first)
        assert granted(server, "trap") == {""}
        assert reach_every_worker(server, granted, TOPS[1], first) == second
        growths = [kib(worker, "Anonymous") - old for worker, old in zip(server.udp_workers(), before, strict=True)]
        assert (len(first), len(second), len(growths) > 1) == (1, 1, True)
        assert max(growths) * 1024 < 8e6
        assert "each_worker_compiles" not in server.process.log()


def test_the_policy_is_in_force_when_the_command_returns_and_old_images_go(scripted_host, hop, granted):
    with scripted_host(policy(TOPS[0]), hop.port) as server:
        first = server.process.images()
        for top in TOPS[::-1] * 15:
            server.reload(policy(top))
            assert granted(server) | granted(server, transport="tcp") == {top}
        # A process that has no work keeps its last image, so only the descriptors are sure to be few.
        old = server.process.images()
        server.reload()
        newest = reach_every_worker(server, granted, top, old)
        for worker in server.udp_workers():
            assert sum(IMAGE in str(link.readlink()) for link in (worker / "fd").iterdir() if link.exists()) == 1
        assert len(newest) == 1
        assert len(server.process.images() - first - newest) < len(server.process.members()) - len(server.udp_workers())


def test_requests_are_served_while_a_reload_is_stuck(scripted_host, hop, granted):
    with scripted_host(policy(TOPS[0]), hop.port) as server, ThreadPoolExecutor(1) as operator:
        server.policy_file.unlink()
        os.mkfifo(server.policy_file)
        reloading = operator.submit(server.reload)
        with server.policy_file.open("w") as pipe:
            assert (granted(server), reloading.done()) == ({TOPS[0]}, False)
            # The server reads the file a second time, to see that it has not changed.
            (server.folder / "next.toml").write_text(policy(TOPS[1]))
            (server.folder / "next.toml").replace(server.policy_file)
            pipe.write(policy(TOPS[1]))
        reloading.result()
        assert granted(server) == {TOPS[1]}


def test_requests_during_a_stream_of_reloads_get_one_policy_or_the_other(scripted_host, hop, granted):
    with scripted_host(policy(TOPS[0], 500), hop.port) as server, ThreadPoolExecutor(1) as operator:
        reloading = operator.submit(lambda: [server.reload(policy(top, 500)) for top in TOPS * 40])
        while not reloading.done():
            assert granted(server) <= set(TOPS)
        reloading.result()
        assert granted(server) == {TOPS[1]}
        assert [server.counters()[name] for name in ("reloads", "reload_errors", "failures")] == [80, 0, 0]


def test_with_a_foreign_component_each_worker_compiles(scripted_host, hop, granted, spoilt):
    with scripted_host(policy(TOPS[0]), hop.port, component=spoilt / "foreign.wasm") as server:
        server.reload(policy(TOPS[1]))
        assert [granted(server, callee) for callee in ("sound", "trap", "sound")] == [{TOPS[1]}, {""}, {TOPS[1]}]
        assert wait_for(lambda: "each_worker_compiles=true" in server.process.log(), "the log")
        assert "state outside its memory" in server.process.log()
        assert server.process.images() == set()


def test_an_image_beyond_the_limit_on_files_does_not_end_the_server(scripted_host, hop, granted):
    with scripted_host(policy(TOPS[0]), hop.port) as server:
        for process in server.process.members():
            resource.prlimit(int(process.name), resource.RLIMIT_FSIZE, (500_000, 500_000))
        server.reload(policy(TOPS[1]))
        assert granted(server) == {TOPS[1]}
        assert wait_for(lambda: "limit on a file's size" in server.process.log(), "the log")
