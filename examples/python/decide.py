"""Decides on a request with nothing but rph.wasm and `pip install wasmtime`.

Usage: decide.py rph.wasm POLICY MESSAGE USER
"""

import sys
from pathlib import Path
from types import SimpleNamespace

from wasmtime import Engine, Store
from wasmtime.component import Component, Func, Linker

component_file, policy_file, message_file, user = sys.argv[1:]
engine = Engine()
store = Store(engine)
instance = Linker(engine).instantiate(store, Component.from_file(engine, component_file))


def function(name: str) -> Func:
    index = instance.get_export_index(store, name, instance.get_export_index(store, "rph:policy/decisions@1.0.0"))
    found = instance.get_func(store, index) if index else None
    return found or sys.exit(f"the component has no {name}")


policy = function("compile")(store, Path(policy_file).read_bytes())
if isinstance(policy, list):
    sys.exit("\n".join(f"{policy_file}:{error.line}:{error.column}: {error.message}" for error in policy))

request = SimpleNamespace(message=Path(message_file).read_bytes(), source=None, user=user.encode(), hints=0, facts=None)
decision = function("evaluate")(store, policy, request)
print(decision.action, decision.reason, decision.reply.status if decision.reply else decision.values)
