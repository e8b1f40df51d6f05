"""Scripts that nobody designed: a seed picks what operators use, and where in the script it stands."""

import contextlib
import json
import random
import re
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .process import free_port, wait_for
from .servers import Kamailio, ScriptedServer, script

# Rewrites each priority line as it was received.
SUBST = r"subst('/^(Resource-Priority:.*)$/\1/gi');"
SUSPEND = "suspend"


@dataclass
class Script:
    """A script for either server. Gateway `n` is `sip:gwN@` at the nth next hop."""

    host: type[ScriptedServer]
    seed: int
    hops: Sequence[int]
    features: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.rng = random.Random(self.seed)
        self.is_kamailio = self.host is Kamailio
        self.routing = self.rng.choice(["single", "parallel", "serial", "dispatcher"])
        optional = ["uac", "branch-route", "reply-route", "enforce-again", "replication", "early-transaction"]
        optional += ["suspend-before", "suspend-after", "subst", "own-dialog", "other-headers"]
        self.features = {name for name in optional if self.rng.random() < 0.3} | {self.routing}
        if self.rng.random() < 0.3:
            self.features.add(self.rng.choice(["topoh", "topos"]) if self.is_kamailio else "topology_hiding")
        if self.is_kamailio:
            optional = ["pv_headers", "apply-before", "apply-after", "apply-to-replies", "no-spiral-detection"]
            optional += ["apply-mode"] if self.host.version() >= (6, 1) else []
            self.features |= {name for name in optional if self.rng.random() < 0.3}
        if self.has("apply-mode"):
            # Even without rph, it frees a URI that is not its own unless there is a branch route, and with one it
            # sends all parallel branches to the first URI.
            self.features -= {self.routing}
            self.routing = self.routing.replace("parallel", "single")
            self.features |= {"branch-route", self.routing}
        self.features -= self._impossible()
        self.routes = self._routes(self._steps())

    def __str__(self) -> str:
        return f"seed {self.seed}: {' '.join(sorted(self.features))}"

    def has(self, *names: str) -> bool:
        return not self.features.isdisjoint(names)

    @property
    def can_wait(self) -> bool:
        """Kamailio queues only from the request route."""
        return not (self.is_kamailio and self.has("suspend-before", "suspend-after"))

    @contextlib.contextmanager
    def running(self, policy: str) -> Iterator[tuple[ScriptedServer, ScriptedServer | None]]:
        """The server, and any standby that it replicates its dialogs to."""
        ports = [(free_port(), free_port()) for _ in range(2)]
        with contextlib.ExitStack() as servers:

            def start(node: int) -> ScriptedServer:
                text = self._settings(node, ports) + self.routes
                changes = [(script(self.host.name), text)]
                return servers.enter_context(
                    self.host(policy, self.hops[0], changes, port=ports[node][0], files=self._files())
                )

            server = start(0)
            standby = start(1) if self.has("replication") else None
            if standby:
                wait_for(lambda: self._sees_peer(server), "the servers to find each other")
            yield server, standby

    def _impossible(self) -> set[str]:
        """What the servers themselves refuse or garble in this company, with or without rph."""
        dropped = set()
        if self.has("early-transaction", "suspend-before"):
            # Kamailio applies no changes once there is a transaction.
            dropped |= {"apply-after"}
        if self.has("apply-mode"):
            # These need to act before the transaction, and after the Record-Route.
            dropped |= {"pv_headers", "replication"}
        if self.has("pv_headers"):
            # It sets From by itself.
            dropped |= {"uac"}
        return dropped

    def _steps(self) -> list[str]:
        """The statements for an initial INVITE, in an order that the servers allow."""

        def chosen(*steps: tuple[str, str]) -> list[str]:
            found = [text for name, text in steps if self.has(name)]
            self.rng.shuffle(found)
            return found

        edits = ("other-headers", r'remove_hf("X-Gone"); append_hf("X-Added: 1\r\n");')
        before = chosen(("apply-before", "msg_apply_changes();"), edits)
        after = chosen(("subst", SUBST), ("apply-after", "msg_apply_changes();"))
        # Kamailio loses what is added after a suspension when it fails over, so these come before any.
        lasting = ["create_dialog(); topology_hiding();" if self.has("topology_hiding") else "record_route();"]
        lasting += chosen(
            ("uac", 'uac_replace_from("", "sip:masked@127.0.0.1");'),
            ("own-dialog", "dlg_manage();" if self.is_kamailio else "create_dialog();"),
        )
        lasting += chosen(("early-transaction", "t_newtran();"))
        if self.has("apply-mode"):
            # Kamailio then makes no transaction for a request that has its Record-Route.
            lasting = ["t_newtran();", *(step for step in lasting if step != "t_newtran();")]
        enforce = ["if (!rph_enforce()) exit;"]
        if self.has("suspend-before", "early-transaction"):
            steps = [*before, *lasting, *chosen(("suspend-before", SUSPEND)), *enforce, *after]
        else:
            steps = [*before, *enforce, *after, *lasting]
        watching = chosen(("branch-route", 't_on_branch("each");'), ("reply-route", 't_on_reply("each");'))
        watching += chosen(("apply-to-replies", 't_on_reply("applying");'))
        return [*steps, *chosen(("suspend-after", SUSPEND)), *watching, self._targets()]

    def _uri(self, gateway: int) -> str:
        return f"sip:gw{gateway}@127.0.0.1:{self.hops[gateway]}"

    def _targets(self) -> str:
        if self.routing == "dispatcher":
            choose = 'ds_select_dst("1", "8");' if self.is_kamailio else 'ds_select_dst(1, 8, "f");'
            return f'{choose} t_on_failure("next");'
        first = f'$ru = "{self._uri(0)}";'
        branch = "append_branch" if self.is_kamailio else "append_msg_branch"
        more = {"single": "", "parallel": f'{branch}("{self._uri(1)}");', "serial": 't_on_failure("next");'}
        return first + more[self.routing]

    def _routes(self, steps: list[str]) -> str:
        body = ""
        for number, step in enumerate(steps):
            jump = f'async_task_route("r{number}"); exit;' if self.is_kamailio else f"async(usleep(1), r{number});"
            body += f"{jump}\n}}\nroute[r{number}] {{\n" if step == SUSPEND else f"{step}\n"
        if self.is_kamailio:
            start = """request_route {
                if (is_method("KDMQ")) { %s exit; }""" % ("dmq_handle_message();" if self.has("replication") else "")
            body += 'if (rph_admit("trunk")) t_relay();\n}\n'
            body += 'onreply_route[applying] { append_hf("X-Reply: 1\\r\\n"); msg_apply_changes(); }\n'
        else:
            start = "route {"
            body += 'async(rph_admit("trunk"), admitted);\n}\nroute[admitted] { if ($rc > 0) t_relay(); }\n'
        in_dialog = "topology_hiding_match()" if self.has("topology_hiding") else "loose_route()"
        retry = "ds_next_dst()" if self.routing == "dispatcher" else f'$ru != "{self._uri(1)}"'
        target = "" if self.routing == "dispatcher" else f'$ru = "{self._uri(1)}";'
        on_branch = 't_on_branch("each");' if self.has("branch-route") else ""
        return f"""{start}
            force_rport();
            if (t_check_trans() && is_method("CANCEL")) {{ t_relay(); exit; }}
            if (has_totag()) {{
                if (is_method("ACK") && t_check_trans()) {{ t_relay(); exit; }}
                if ({in_dialog} && rph_enforce()) {{
                    {SUBST if self.has("subst") else ""}
                    {on_branch}
                    t_relay();
                }}
                exit;
            }}
            {body}
            failure_route[next] {{
                if (t_check_status("503") && {retry}) {{
                    {target}
                    {"rph_enforce();" if self.has("enforce-again") else ""}
                    {on_branch}
                    t_relay();
                }}
            }}
            branch_route[each] {{ append_hf("X-Branch: 1\\r\\n"); }}
            onreply_route[each] {{ {SUBST} }}
        """

    def _settings(self, node: int, ports: list[tuple[int, int]]) -> str:
        modules = self._kamailio_modules(node, ports) if self.is_kamailio else self._opensips_modules(node, ports)
        modules["rph"] = {"policy": "/etc/rph/policy.toml"}
        text = script(self.host.name).partition("loadmodule")[0]
        if self.is_kamailio:
            text += "async_workers=1\n" + ("msg_apply_changes_mode=1\n" if self.has("apply-mode") else "")
        elif self.has("replication"):
            # The tag tells the standby which of its sockets stands for the other's.
            text = text.replace("udp:127.0.0.1:5060", "udp:127.0.0.1:5060 tag sip")
            text += f"socket=bin:127.0.0.1:{ports[node][1]}\n"
        for name, parameters in modules.items():
            text += f'loadmodule "{name}.so"\n'
            for key, value in parameters.items():
                text += f'modparam("{name}", "{key}", {json.dumps(value)})\n'
        return text

    def _kamailio_modules(self, node: int, ports: list[tuple[int, int]]) -> dict[str, dict[str, object]]:
        names = "tm tmx sl rr pv siputils textops textopsx corex kex ctl async"
        modules: dict[str, dict[str, object]] = {name: {} for name in names.split()}
        if self.has("replication"):
            own, other = (f"sip:127.0.0.1:{ports[number][0]}" for number in (node, 1 - node))
            modules["dmq"] = {"server_address": own, "notification_address": other}
        modules["dialog"] = {"enable_dmq": int(self.has("replication"))}
        modules["dialog"]["detect_spirals"] = int(not self.has("no-spiral-detection"))
        optional: dict[str, dict[str, object]] = {
            "uac": {},
            "pv_headers": {},
            "dispatcher": {"list_file": "/etc/rph/gateways", "flags": 2},
            "topoh": {"mask_ip": "127.0.0.8"},
            "topos": {"db_url": "sqlite:////etc/rph/topos.db"},
        }
        modules |= {"db_sqlite": {}} if self.has("topos") else {}
        return modules | {name: parameters for name, parameters in optional.items() if self.has(name)}

    def _opensips_modules(self, node: int, ports: list[tuple[int, int]]) -> dict[str, dict[str, object]]:
        names = "proto_udp proto_tcp signaling sl tm rr sipmsgops textops cfgutils dialog"
        modules: dict[str, dict[str, object]] = {name: {} for name in names.split()}
        modules["mi_datagram"] = {"socket_name": "/run/opensips/mi.sock"}
        if self.has("replication"):
            modules["proto_bin"] = {}
            modules["clusterer"] = {
                "db_mode": 0,
                "my_node_id": node + 1,
                "ping_interval": 1,
                # A node that was not up for the first ping is tried again only after this long.
                "node_timeout": 2,
                "my_node_info": f"cluster_id=1, url=bin:127.0.0.1:{ports[node][1]}, flags=seed",
                "neighbor_node_info": f"cluster_id=1, node_id={2 - node}, url=bin:127.0.0.1:{ports[1 - node][1]}",
            }
            modules["dialog"] = {"dialog_replication_cluster": 1}
        if self.has("dispatcher"):
            modules |= {"db_text": {}, "dispatcher": {"db_url": "text:///etc/rph", "persistent_state": 0}}
        return modules | {name: {} for name in ("uac", "topology_hiding") if self.has(name)}

    def _files(self) -> dict[str, bytes]:
        if self.has("topos"):
            with contextlib.closing(sqlite3.connect(":memory:")) as database:
                for table in ("standard", "topos"):
                    database.executescript(self._schema(table))
                topos = database.serialize()
        columns = "id(int) setid(int) destination(string) socket(string,null) state(int) probe_mode(int) weight(string)"
        rows = [f"{n + 1}:1:sip\\:127.0.0.1\\:{port}::0:0:1:{9 - n}:a:a\n" for n, port in enumerate(self.hops)]
        return {
            "gateways": "".join(f"1 sip:127.0.0.1:{port} 0 {9 - n}\n" for n, port in enumerate(self.hops)).encode(),
            "dispatcher": f"{columns} priority(int) attrs(string) description(string)\n{''.join(rows)}".encode(),
            "version": b"table_name(string) table_version(int)\ndispatcher:9\n",
            "topos.db": topos if self.has("topos") else b"",
        }

    def _schema(self, table: str) -> str:
        in_tree = self.host.program().parent.parent / "utils/kamctl/db_sqlite"
        return (
            (in_tree if in_tree.exists() else Path("/usr/share/kamailio/db_sqlite")) / f"{table}-create.sql"
        ).read_text()

    def _sees_peer(self, server: ScriptedServer) -> bool:
        if self.is_kamailio:
            return [node["status"] for node in server.command("dmq.list_nodes")] == ["active"] * 2
        return bool(re.search("'link_state': 'Up", str(server.command("clusterer_list"))))
