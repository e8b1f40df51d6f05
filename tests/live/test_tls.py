"""A verified client certificate's name as the caller's identity."""

import ssl
import subprocess

import pytest

from testbed.process import free_port
from testbed.servers import Envoy, Kamailio
from testbed.sip import Call, Phone

POLICY = """
version = 1
order = ["dsn"]
grant = [{ users = ["sip:gw1.example.mil"], up-to = ["dsn.flash"] }]
pool.trunk.capacity = 10
"""


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name, host, signer in [
        ("ca", "ca", ""),
        ("server", "sip", "ca"),
        ("gw1", "gw1", "ca"),
        ("gw2", "gw2", "ca"),
        ("forged", "gw1", ""),
    ]:
        command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
        command += f" -keyout {name}.key -out {name}.pem -addext subjectAltName=DNS:{host}.example.mil"
        command += f" -CA {signer}.pem -CAkey {signer}.key" if signer else ""
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder


def kamailio(keys, hop):
    port = free_port()
    tls = f'enable_tls=yes\nlisten=tls:127.0.0.1:{port}\nloadmodule "tls.so"\n'
    tls += 'modparam("tls", "verify_certificate", 1)\nmodparam("tls", "tls_method", "TLSv1.2+")\n'
    for key, file in [("certificate", "server.pem"), ("private_key", "server.key"), ("ca_list", "ca.pem")]:
        tls += f'modparam("tls", "{key}", "{keys / file}")\n'
    identity = 'if ($tls_peer_verified == 1) $avp(caller) = "sip:" + $tls_peer_san_hostname;\nrph_enforce('
    return Kamailio(
        POLICY, hop.port, [('loadmodule "tm.so"', tls + 'loadmodule "tm.so"'), ("rph_enforce(", identity)]
    ), port


def envoy(keys, hop):
    tls = f"""      - transport_socket:
          name: envoy.transport_sockets.tls
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
            common_tls_context:
              tls_certificates:
                - certificate_chain: {{ filename: {keys}/server.pem }}
                  private_key: {{ filename: {keys}/server.key }}
              validation_context: {{ trusted_ca: {{ filename: {keys}/ca.pem }} }}
        filters:"""
    server = Envoy(POLICY, hop.port, [("      - filters:", tls)])
    return server, server.port


@pytest.mark.parametrize("start", [kamailio, envoy])
def test_the_certificate_names_the_caller(start, keys, hop):
    def phone(name):
        context = ssl.create_default_context(cafile=keys / "ca.pem")
        context.check_hostname, context.maximum_version = False, ssl.TLSVersion.TLSv1_2
        context.load_cert_chain(keys / f"{name}.pem", keys / f"{name}.key")
        return Phone(port, "tls", tls=context)

    server, port = start(keys, hop)
    with server, phone("gw1") as granted, phone("gw2") as other:
        assert Call(granted, hop, "dsn.flash").send().arrival().get("Resource-Priority") == "dsn.flash"
        assert Call(other, hop, "dsn.flash").send().response().status == 403
        with pytest.raises(ssl.SSLError):
            phone("forged")
