import contextlib
import os
import subprocess

import pytest

from testbed import DIST, ROOT
from testbed.servers import SERVERS
from testbed.sip import NextHop, Phone


def host_fixture(*names):
    missing = pytest.mark.skipif(not os.environ.get("OPENSIPS_SRC"), reason="OpenSIPS: OPENSIPS_SRC is not set")
    params = [pytest.param(name, marks=[missing] if name == "opensips" else []) for name in names]
    return pytest.fixture(scope="module", params=params)(lambda request: SERVERS[request.param])


host = host_fixture("kamailio", "opensips", "envoy")
scripted_host = host_fixture("kamailio", "opensips")
opensips = host_fixture("opensips")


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
    server = item.funcargs.get("server")
    if report.failed and server and server.folder.exists():
        report.sections.append(("the server's log", server.process.log()[-2000:]))
    return report
