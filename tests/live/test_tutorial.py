"""The tutorial's commands, beside a stock Kamailio that includes the file which `rph init` wrote."""

import os
import re
import subprocess

from testbed import DIST, ROOT
from testbed.servers import Envoy, script_part
from testbed.sip import Call
from testbed.stock import StockKamailio


def test_the_tutorial(hop, phone_at, tmp_path):
    blocks = "".join(re.findall(r"```console\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL))
    first, *others, last = [step.splitlines() for step in re.split(r"^\$ ", blocks, flags=re.MULTILINE)[1:]]

    def run(command, *expected):
        path = {"PATH": f"{DIST}:{os.environ['PATH']}:/usr/sbin"}
        done = subprocess.run(command, shell=True, cwd=tmp_path, env=os.environ | path, capture_output=True, text=True)
        assert done.returncode == int("FAILED" in done.stdout), done
        assert all(line in done.stdout for line in expected), done

    def claim():
        return Call(phone, hop, "dsn.immediate", ["P-Asserted-Identity: <sip:clerk@example.mil>"]).send()

    run(*first)
    policy = tmp_path / "policy.toml"
    policy.write_text(policy.read_text().replace("192.0.2.0/28", "127.0.0.1"))
    to_hop = ("route(LOCATION);", f'$du = "sip:127.0.0.1:{hop.port}"; route(RELAY);')
    with StockKamailio(None, changes=[to_hop], has_subscribers=False, included=tmp_path / "rph.cfg") as server:
        phone = phone_at(server)
        for step in others:
            run(*step)
        assert claim().response().status == 403
        run(last[0].replace("kamcmd", f"kamcmd -s unix:{server.folder}/kamailio_ctl"), *last[1:])
        assert claim().arrival().get("Resource-Priority") == "dsn.immediate"


def test_the_lines_for_envoy_work(hop, phone_at, rph, tmp_path):
    rph("init", "mlpp", "--server", "envoy")
    ours = script_part(
        "envoy", " " * 10 + "- name: envoy.filters.network.dyn", " " * 10 + "- name: envoy.filters.network.tcp"
    )
    lines = re.sub("(?m)^", " " * 10, (tmp_path / "rph.yaml").read_text()) + "\n"
    with Envoy("", hop.port, [(ours, lines.replace("  filter_config:", "  filter_config: &policy"))]) as server:
        assert Call(phone_at(server), hop).send().arrival().get("Resource-Priority") == "dsn.routine"
        assert Call(phone_at(server), hop, "dsn.flash").send().response().status == 403
