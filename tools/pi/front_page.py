"""Port 80: the progress of a job from the card, and otherwise the way to Glucast's own page.

systemd starts it for a request and hands it the socket. It ends when it is idle, so it costs no memory at night.
"""

import json
import re
import socket
from collections.abc import Mapping
from html import escape
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from string import Template

_TITLES = {
    "install": ("Installing Glucast", "Glucast could not be installed"),
    "upgrade": ("Upgrading Glucast", "The upgrade failed"),
    "rollback": ("Going back to the previous release", "The rollback failed"),
}
_SYSTEMD_SOCKET = 3


class FrontPage(ThreadingTCPServer):
    daemon_threads = True
    timeout = 60  # seconds with no request
    is_idle = False

    def __init__(self, listener: socket.socket, progress: Path, page_port: int) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket, self.page_port, self._progress = listener, page_port, progress

    def handle_timeout(self) -> None:
        self.is_idle = True

    def progress(self) -> dict[str, str]:
        try:
            return json.loads(self._progress.read_bytes())
        except (OSError, ValueError):
            return {}


class _Handler(BaseHTTPRequestHandler):
    server: FrontPage
    timeout = 10

    def do_GET(self) -> None:
        address, port = self.connection.getsockname()[0], self.server.page_port
        named = re.fullmatch(r"([A-Za-z0-9._-]+)(:\d+)?", self.headers.get("Host", ""))
        # A browser carries the token, which is after the "#", through the redirect by itself.
        page = f"http://{named[1] if named else address}:{port}/{'setup' if self.path.startswith('/setup') else ''}"
        progress, is_running = self.server.progress(), _answers(address, port)
        if is_running and not progress:
            self._send(302, b"", Location=page)
        else:
            self._send(200, render(progress, page if is_running else None, address).encode())

    def _send(self, status: int, body: bytes, **headers: str) -> None:
        self.send_response(status)
        headers |= {"Content-Type": "text/html; charset=utf-8", "Cache-Control": "no-store"}
        for name, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """The log is small, and a phone asks every few seconds."""


def _answers(address: str, port: int) -> bool:
    try:
        socket.create_connection((address, port), timeout=2).close()
    except OSError:
        return False
    return True


def render(progress: Mapping[str, str], page: str | None, address: str) -> str:
    """`page` is Glucast's own, if it answers."""
    task, state = progress.get("task"), progress.get("state")
    title = _TITLES[task][state == "failed"] if task else "Glucast's page does not answer"
    parts = [f"<h2>{title}</h2>"]
    if state == "working":
        parts += ["<progress></progress>", f"<p>{escape(progress['step'])}.</p>"]
    if problem := progress.get("problem"):
        lead = "The last try failed. " if state == "working" else ""
        then = " The Pi will try again by itself." if state == "waiting" else ""
        parts.append(f'<p class="notice">{lead}{escape(problem)}{then}</p>')
    if task == "install":
        parts.append("<p><b>No alarm will sound until you have set Glucast up.</b></p>")
        if state != "failed":
            parts.append("<p>Leave the Pi plugged in, and this page open. It goes on to the set-up by itself.</p>")
    elif page:
        parts.append(f'<p><a href="{escape(page)}">Open Glucast</a></p>')
    else:
        parts.append("<p><b>Do not count on an alarm until the page is back.</b> Glucast may still be starting.</p>")
        if state != "working":
            parts.append("<p>If this lasts five minutes, unplug the Pi and plug it in again.</p>")
    if details := progress.get("details"):
        parts.append(f"<details><summary>Details</summary><pre>{escape(details)}</pre></details>")
    template = Template(Path(__file__).with_suffix(".html").read_text("utf-8"))
    return template.substitute(content="\n".join(parts), address=escape(address))


if __name__ == "__main__":
    server = FrontPage(socket.socket(fileno=_SYSTEMD_SOCKET), Path("/run/glucast-card/progress.json"), 8470)
    while not server.is_idle:
        server.handle_request()
