import contextlib
import os
import subprocess

import pytest

from testbed import DIST, ROOT
from testbed.certificate_server import CertificateServer
from testbed.pki import Authority
from testbed.servers import SERVERS
from testbed.sip import NextHop, Phone
from testbed.store import Redis


def host_fixture(*names, choose=SERVERS.get):
    missing = pytest.mark.skipif(not os.environ.get("OPENSIPS_SRC"), reason="OpenSIPS: OPENSIPS_SRC is not set")
    params = [pytest.param(name, marks=[missing] if "opensips" in name else []) for name in names]
    return pytest.fixture(scope="module", params=params)(lambda request: choose(request.param))


host = host_fixture("kamailio", "opensips", "envoy")
scripted_host = host_fixture("kamailio", "opensips")
opensips = host_fixture("opensips")
host_pair = host_fixture(
    "kamailio+kamailio", "kamailio+opensips", "opensips+kamailio", choose=lambda it: [*map(SERVERS.get, it.split("+"))]
)


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def store():
    with Redis() as store:
        yield store


@pytest.fixture
def servers():
    """Those that a test starts, so that they are stopped, and their logs shown if it fails."""
    started = []
    yield started
    for server in started:
        server.stop()


@pytest.fixture
def start(servers, hop):
    def start(host, policy, *changes, **options):
        servers.append(host(policy, hop.port, changes, **options))
        return servers[-1]

    return start


@pytest.fixture(scope="module")
def hop():
    with NextHop() as hop:
        yield hop


@pytest.fixture
def phone_at():
    with contextlib.ExitStack() as phones:
        yield lambda server, *arguments, **options: phones.enter_context(Phone(server.port, *arguments, **options))


@pytest.fixture
def phone(phone_at, server):
    return phone_at(server)


@pytest.fixture(scope="session")
def spoilt(tmp_path_factory):
    """The folder with wrong.wasm, faulty.wasm and foreign.wasm. `cargo test` has built their maker."""
    folder = tmp_path_factory.mktemp("components")
    subprocess.run([ROOT / "target/release/examples/spoilt_components"], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("authority"))


@pytest.fixture(scope="module")
def carrier(authority):
    return authority.issue("1234")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    with CertificateServer(tmp_path_factory.mktemp("repository")) as server:
        yield server


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def rph(tmp_path):
    """Runs the command in an empty folder, checks its exit status, and gives all that it printed."""

    def run(*arguments, status=0, stdin=b""):
        done = subprocess.run([DIST / "rph", *map(str, arguments)], cwd=tmp_path, input=stdin, capture_output=True)
        assert done.returncode == status, done
        return (done.stdout if "--json" in arguments else done.stdout + done.stderr).decode()

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    for server in [item.funcargs.get("server"), *item.funcargs.get("servers", [])]:
        if report.failed and server and server.folder.exists():
            report.sections.append(("the server's log", server.process.log()[-2000:]))
    return report
