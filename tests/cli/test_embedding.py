"""The examples, and what a program or a file made for release 1.0 relies on."""

import re
import subprocess
import sys

import pytest

from testbed import DIST, ROOT

FROZEN = ROOT / "tests/compatibility/1.0"


def python(_):
    return [sys.executable, ROOT / "examples/python/decide.py", DIST / "rph.wasm"]


def node(_):
    transpile = ["node_modules/.bin/jco", "transpile", DIST / "rph.wasm", "--out-dir", "generated"]
    subprocess.run(transpile, cwd=ROOT / "examples/node", check=True, capture_output=True)
    return ["node", ROOT / "examples/node/decide.mjs"]


def c_with_the_header_of_1_0(folder):
    sources = [ROOT / "examples/c/decide.c", ROOT / "target/release/librph.a"]
    subprocess.run(
        ["cc", "-Wall", "-Wextra", "-Werror", "-I", FROZEN, *sources, "-lm", "-o", folder / "decide"], check=True
    )
    return [folder / "decide"]


@pytest.mark.parametrize("build", [python, node, c_with_the_header_of_1_0])
def test_an_example(build, tmp_path):
    command, message = build(tmp_path), tmp_path / "invite"
    message.write_bytes(b"INVITE sip:watch@example.mil SIP/2.0\r\nResource-Priority: dsn.flash\r\n\r\n")

    def run(policy, user):
        return subprocess.run([*command, policy, message, user], capture_output=True, text=True)

    assert run(ROOT / "policies/mlpp.toml", "ops@example.mil").stdout == "forward granted dsn.flash\n"
    assert run(ROOT / "policies/mlpp.toml", "clerk@example.mil").stdout == "reject unauthorized 403\n"
    invalid = run(message, "ops@example.mil")
    assert (invalid.returncode, f"{message}:1:" in invalid.stderr) == (1, True)


def test_every_declaration_of_the_1_0_header_still_stands():
    def declarations(header):
        code = " ".join(re.sub(r"//.*|^#(?!define).*", "", header.read_text(), flags=re.MULTILINE).split())
        return set(re.findall(r"#define \w+ \d+|typedef \w+ \w+ \{.*?\} \w+;|[\w *]+\([^{};]*\);", code))

    old = declarations(FROZEN / "rph.h")
    assert len(old) > 35
    assert old - declarations(ROOT / "hosts/capi/include/rph.h") == set()


def test_a_policy_and_a_test_file_of_version_1_still_open(rph):
    assert "2 passed, 0 failed" in rph("test", FROZEN / "policy.test.toml")


def test_a_component_without_the_later_functions_still_serves(rph, tmp_path):
    today = (DIST / "rph.wasm").read_bytes()
    (tmp_path / "old.wasm").write_bytes(today.replace(b"rph:extensions/", b"rph:xxxxxxxxxx/"))
    policy = b'version = 1\norder = ["dsn"]\n'
    assert "note:" in rph("check", "-", stdin=policy)
    assert rph("--component", "old.wasm", "check", "-", stdin=policy).splitlines() == ["standard input: valid"]
