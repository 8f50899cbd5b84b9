"""The dashboard's HTTP server. The page polls, so nothing is ever queued for a slow browser."""

import contextlib
import io
import json
import socket
import socketserver
import sys
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from evencell.errors import EvencellError, InputError
from evencell.monitor.web.access import Access, Refusal
from evencell.monitor.web.api import Api

MOST_CONNECTIONS = 64
MOST_HEAD_BYTES = 32 << 10  # room for the cookies of other programs on localhost
MOST_BODY_BYTES = 1024
LONGEST_CONNECTION_S = 15.0

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _page_files() -> dict[str, tuple[str, bytes]]:
    """All that is ever served from disk. uPlot comes in the package youplot, whose Python is never run."""
    package = find_spec("youplot")
    if not package or not package.origin:
        raise InputError("The dashboard's charts are missing; install evencell again, with its dependencies.")
    folders = (Path(package.origin).with_name("vendor"), Path(__file__).with_name("static"))
    paths = [path for folder in folders for path in folder.iterdir()]
    files = {f"/{p.name}": (_TYPES[p.suffix], p.read_bytes()) for p in paths if p.suffix in _TYPES}
    return files | {"/": files["/index.html"]}


class Server(socketserver.ThreadingTCPServer):
    """A thread for each connection, and one request for each of those."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would let two servers share a port
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, access: Access, api: Api) -> None:
        self.access, self.api, self.files = access, api, _page_files()
        self._opened_s: dict[socket.socket, float] = {}
        host = "127.0.0.1" if access.host == "localhost" else access.host
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, access.port), _Handler)
        except (OSError, TypeError) as error:
            raise InputError(
                f"Cannot serve the dashboard on {host}:{access.port} ({error}); choose another --web-listen."
            ) from error
        shown = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{self.server_address[1]}/"
        threading.Thread(target=self.serve_forever, args=[0.1], daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if len(self._opened_s) >= MOST_CONNECTIONS:
            # The oldest goes, so that stuck clients cannot keep a stop command out.
            self._cut(next(iter(self._opened_s.copy()), request))
        self._opened_s[request] = time.monotonic()
        return True

    def service_actions(self) -> None:
        for connection, opened_s in self._opened_s.copy().items():
            if time.monotonic() - opened_s > LONGEST_CONNECTION_S:
                self._cut(connection)

    def close_request(self, request: Any) -> None:
        self._opened_s.pop(request, None)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(error := sys.exception(), OSError):  # which is a browser that went away
            print(f"The dashboard failed to answer a request: {error!r}.", file=sys.stderr)

    def _cut(self, connection: socket.socket) -> None:
        self._opened_s.pop(connection, None)
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)


class _Reader(io.BufferedReader):
    """Counts the request's lines together, as http.server would take 6 MB of them."""

    left_bytes = MOST_HEAD_BYTES

    def readline(self, size: int | None = -1) -> bytes:
        line = super().readline(self.left_bytes + 1)
        self.left_bytes -= len(line)
        if self.left_bytes < 0:
            raise Refusal(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, "The request's head is too long.")
        return line


class _Handler(BaseHTTPRequestHandler):
    server: Server
    rbufsize = 0
    disable_nagle_algorithm = True
    requestline = request_version = "HTTP/1.0"  # for a refusal before they are read

    def handle(self) -> None:
        self.rfile = _Reader(self.rfile)
        try:
            self.handle_one_request()
        except Refusal as refusal:
            self._send_json({"error": str(refusal)}, refusal.status)
        except EvencellError as error:
            status = HTTPStatus.BAD_REQUEST if isinstance(error, InputError) else HTTPStatus.CONFLICT
            self._send_json({"error": str(error)}, status)

    def do_GET(self) -> None:
        self.server.access.check_host(self.headers)
        path, _, query = self.path.partition("?")
        if path in self.server.files:
            self._send(HTTPStatus.OK, *self.server.files[path])
        else:
            self.server.access.check_caller(self.headers, is_command=False)
            self._send_json(self.server.api.get(path, dict(parse_qsl(query))))

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not (length.isdecimal() and len(length) < 9 and int(length) <= MOST_BODY_BYTES):
            message = f"A command needs a Content-Length of at most {MOST_BODY_BYTES}."
            raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, message)
        body = self.rfile.read(int(length))  # left unread, it would reset the connection under a refusal
        self.server.access.check_host(self.headers)
        self.server.access.check_caller(self.headers, is_command=True)
        self._send_json(self.server.api.post(self.path, body))

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal is for the boards' trouble."""

    def _send_json(self, document: object, status: HTTPStatus = HTTPStatus.OK) -> None:
        self._send(status, "application/json", json.dumps(document, separators=(",", ":")).encode())

    def _send(self, status: HTTPStatus, content_type: str, body: bytes) -> None:
        self.send_response_only(status)
        sizes = {"Content-Type": f"{content_type}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | sizes).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
