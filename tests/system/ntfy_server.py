"""The real ntfy server, on loopback. Debian 12 has none, and Debian 13's binary runs on both."""

import asyncio
import json
import re
import socket
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path

from tests.edge.service.rig import until
from tools.guest.image import cached

_SUITE = "trixie"


def _fetch(folder):
    """From this machine's own Debian mirror, with lists of its own, so that nothing is installed."""
    listed = subprocess.check_output(
        ["apt-get", "indextargets", "--no-release-info", "--format=$(REPO_URI)"], text=True
    )
    mirror = next(it for it in listed.split() if re.search(r"/debian/?$", it))
    keys = "/usr/share/keyrings/debian-archive-keyring.gpg"
    (folder / "sources.list").write_text(f"deb [signed-by={keys}] {mirror} {_SUITE} main\n")
    (folder / "lists/partial").mkdir(parents=True)
    places = {"Etc::SourceList": "sources.list", "Etc::SourceParts": "none", "State::Lists": "lists", "Cache": "."}
    apt = ["apt-get", "-qq", *(f"-oDir::{key}={folder / name}" for key, name in places.items())]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "download", "ntfy"], cwd=folder, check=True)
    subprocess.run(["dpkg-deb", "--extract", next(folder.glob("ntfy_*.deb")), folder], check=True)


@asynccontextmanager
async def ntfy_server(folder: Path, *options):
    """Yields its address."""
    program = cached("ntfy", _SUITE, _fetch) / "usr/bin/ntfy"
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    # The tests poll faster than the usual limit on requests allows.
    (settings := folder / "ntfy.yml").write_text(
        f'listen-http: "127.0.0.1:{port}"\nlog-level: warn\nvisitor-request-limit-burst: 100000\n'
    )
    server = await asyncio.create_subprocess_exec(program, "serve", "--config", settings, *options)

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        await until(is_listening)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()
        await server.wait()


async def messages(client, topic_url):
    """All that a subscribed phone has been sent."""
    async with client.get(f"{topic_url}/json?poll=1&since=all") as reply:
        assert reply.ok
        return [json.loads(line) for line in (await reply.text()).splitlines()]
