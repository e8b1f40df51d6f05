"""An HTTPS server on loopback that gives certificates, slowly or never if told to."""

import contextlib
import ipaddress
import ssl
import tempfile
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Self

from cryptography import x509

from . import LOOPBACK
from .pki import certify


@dataclass(frozen=True)
class Answer:
    """A `delay` of None lasts until its name is given another answer, or the server stops."""

    status: int
    body: bytes = b""
    delay: float | None = 0
    location: str | None = None


class CertificateServer:
    """`host` is its address and port, `tls_roots` the file that makes it trusted, `requests` the paths asked for."""

    def __init__(self, folder: Path) -> None:
        self.requests: list[str] = []
        self._answers: dict[str, Answer] = {}
        self._stopped = threading.Event()
        folder.mkdir(parents=True, exist_ok=True)
        own = Path(tempfile.mkdtemp(prefix="https-", dir=folder))
        own.chmod(0o755)
        root = certify("TLS Test Root", None, is_ca=True)
        holder = certify(LOOPBACK, root, x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(LOOPBACK))]))
        self.tls_roots = own / "roots.pem"
        self.tls_roots.write_bytes(root.pem)
        (own / "server.pem").write_bytes(holder.pem + holder.key_pem)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(own / "server.pem")
        answer = self._answer

        class Handler(BaseHTTPRequestHandler):
            def handle(self) -> None:
                # Clients are meant to give up, and to refuse the handshake.
                with contextlib.suppress(OSError):
                    super().handle()

            def do_GET(self) -> None:
                answer(self)

            def log_message(self, format: str, *args: object) -> None:
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 128

        self._server = Server((LOOPBACK, 0), Handler)
        # Each handshake is left to its own thread, so that a silent client holds up no other.
        self._server.socket = context.wrap_socket(self._server.socket, server_side=True, do_handshake_on_connect=False)
        self.host = f"{LOOPBACK}:{self._server.server_port}"

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._server.shutdown()
        self._server.server_close()

    def publish(self, name: str, data: bytes, *, delay: float = 0) -> str:
        """Serves `data` after `delay` seconds, in place of whatever had this name. Gives the URL."""
        return self._add(name, Answer(200, data, delay))

    def hang(self, name: str) -> str:
        """Reads the request, and answers only once something is published under this name."""
        return self._add(name, Answer(200, delay=None))

    def redirect(self, name: str, to_url: str) -> str:
        return self._add(name, Answer(302, location=to_url))

    def _add(self, name: str, answer: Answer) -> str:
        self._answers[f"/{name}"] = answer
        return f"https://{self.host}/{name}"

    def _answer(self, request: BaseHTTPRequestHandler) -> None:
        self.requests.append(request.path)
        while (answer := self._answers.get(request.path, Answer(404))).delay is None:
            if self._stopped.wait(0.01):
                return
        if self._stopped.wait(answer.delay):
            return
        request.send_response(answer.status)
        if answer.location:
            request.send_header("Location", answer.location)
        request.send_header("Content-Type", "application/pem-certificate-chain")
        request.send_header("Content-Length", str(len(answer.body)))
        request.end_headers()
        request.wfile.write(answer.body)
