"""The live view's web server: one page, and the data that the page asks for."""

import ipaddress
import sys
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any
from urllib.parse import urlsplit

from sinetrack.runtime import InputError

# The browser itself refuses anything from elsewhere. Bokeh builds its callbacks with eval.
POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:"


class PageServer(ThreadingHTTPServer):
    block_on_close = False

    def __init__(self, host: str, port: int, page: bytes, data: Callable[[], bytes]) -> None:
        self.routes = {"/": ("text/html", lambda: page), "/data": ("application/json", data)}
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise InputError(f"cannot serve the view on {host}:{port}: {error.strerror}") from None
        self.host = host
        self.url = f"http://{host}:{self.server_address[1]}/"
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # without HTTPServer's look-up of its own name

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that leaves in the middle of an answer is no news."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def answers_to(self, name: str) -> bool:
        """On loopback, a foreign name means that another site has pointed its own at us."""
        if not ipaddress.ip_address(str(self.server_address[0])).is_loopback:
            return True
        return name.rsplit(":", 1)[0] in ("localhost", "127.0.0.1", self.host)


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 10

    def do_GET(self) -> None:
        route = self.server.routes.get(urlsplit(self.path).path)
        if not self.server.answers_to(self.headers.get("Host", "")):
            self.send_error(403)
        elif route is None:
            self.send_error(404)
        else:
            body = route[1]()
            self.send_response(200)
            self.send_header("Content-Type", f"{route[0]}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Content-Security-Policy", POLICY)
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Standard error belongs to the run."""
