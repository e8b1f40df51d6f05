"""Tokens as independent programs make and check them."""

import json
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jwt
from jwt.algorithms import ECAlgorithm

from . import LOOPBACK
from .pki import Signer

Claims = dict[str, Any]


def claims(*values: str, age: int = 0, **others: object) -> Claims:
    """For a `Call`."""
    parties = {"orig": {"uri": f"sip:caller@{LOOPBACK}"}, "dest": {"uri": [f"sip:callee@{LOOPBACK}"]}}
    return {**parties, "iat": int(time.time()) - age, "rph": {"auth": list(values)}, **others}


def _run(*command: object, **files: bytes | str) -> str:
    """Each file is written under its keyword, for the command to name."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content.encode() if isinstance(content, str) else content)
        return subprocess.run([*map(str, command)], cwd=folder, check=True, capture_output=True, text=True).stdout


def _header(url: str) -> str:
    return json.dumps({"alg": "ES256", "ppt": "rph", "typ": "passport", "x5u": url})


def _sign_with_secsipidx(signer: Signer, url: str, payload: Claims) -> str:
    token = _run("secsipidx", "-sign", "-header", _header(url), "-payload", json.dumps(payload), "-k", signer.key)
    return f'{token.strip()};info=<{url}>;alg=ES256;ppt="rph"'


def _sign_with_jose(signer: Signer, url: str, payload: Claims) -> str:
    command = ["jose", "jws", "sig", "-c", "-I", "payload", "-k", "key", "-s", f'{{"protected":{_header(url)}}}']
    token = _run(*command, payload=json.dumps(payload), key=str(ECAlgorithm.to_jwk(signer.holder.key)))
    return f"{token.strip()};info=<{url}>;ppt=rph"


SIGNERS: dict[str, Callable[[Signer, str, Claims], str]] = {
    "PyJWT": Signer.identity,
    "secsipidx": _sign_with_secsipidx,
    "jose": _sign_with_jose,
}


def verified(signer: Signer, identity: str) -> Claims:
    """The claims of an Identity header's value, once PyJWT and jose have both accepted its signature.

    secsipidx verifies only SHAKEN's type.
    """
    parts = re.fullmatch(r"([\w.-]+);info=<(.*)>;alg=ES256;ppt=rph", identity)
    if not parts or jwt.get_unverified_header(parts[1]) != json.loads(_header(parts[2])):
        raise ValueError(f"this is no rph token: {identity}")
    found: Claims = jwt.decode(parts[1], signer.public_key, ["ES256"], options={"verify_iat": False})
    key = str(ECAlgorithm.to_jwk(signer.public_key))
    payload = _run("jose", "jws", "ver", "-i", "token", "-k", "key", "-O", "-", token=parts[1], key=key)
    if payload != json.dumps(found, sort_keys=True, separators=(",", ":")):
        raise ValueError(f"the claims are not in the form of RFC 8225 §9: {payload}")
    return found
