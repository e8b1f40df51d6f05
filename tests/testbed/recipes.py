"""The recipes of the manual's pages, so that tests run what it says."""

import re

from . import ROOT
from .servers import Change, Kamailio, ScriptedServer

MODULE_LINE = 'loadmodule "rph.so"'
POLICY_LINE = 'modparam("rph", "policy", "/etc/rph/policy.toml")'


def blocks(section: str, language: str, page: str = "border") -> list[str]:
    """A section's blocks of one language. A block marked `cfg` is for both servers."""
    text = (ROOT / f"docs/{page}.md").read_text().partition(f"\n## {section}\n")[2].partition("\n## ")[0]
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def policy(section: str) -> str:
    """With loopback addresses: callers at 127.0.0.1, and the public carrier at 127.0.0.3."""
    return blocks(section, "toml")[0].replace("192.0.2.0/24", "127.0.0.1").replace("203.0.113.0/24", "127.0.0.3")


def loading(*lines: str) -> Change:
    """Puts lines above the one that loads rph. A bare word is a module to load."""
    whole = (line if " " in line or "(" in line else f'loadmodule "{line}.so"' for line in lines)
    return MODULE_LINE, "\n".join([*whole, MODULE_LINE])


def with_parameters(**parameters: object) -> Change:
    """Sets parameters of the module."""
    values = {name: it if isinstance(it, int) else f'"{it}"' for name, it in parameters.items()}
    return POLICY_LINE, "\n".join([POLICY_LINE, *(f'modparam("rph", "{name}", {it})' for name, it in values.items())])


def with_routes(host: type[ScriptedServer], routes: str) -> Change:
    """Adds routes to the script that tests start from."""
    anchor = "route[RPH] {" if host is Kamailio else "route[rph] {"
    return anchor, f"{routes}\n{anchor}"


def on_new_requests(statements: str) -> Change:
    """Runs statements for each request outside a call, once rph has let it through."""
    return "    record_route();\n", f"    record_route();\n{statements}\n"


def on_later_requests(statements: str) -> Change:
    """The same inside a call."""
    return "            t_relay();\n        }", f"{statements}\n            t_relay();\n        }}"
