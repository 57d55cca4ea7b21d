"""The real HTTP link, against servers on the loopback address."""

import asyncio
import gzip
import logging
from contextlib import asynccontextmanager, suppress

import pytest

from glucast_bridge.catalogue import source_type
from glucast_bridge.emulators.nightscout import JugglucoEmulator, NightscoutEmulator, XdripEmulator
from glucast_bridge.errors import BridgeError
from glucast_bridge.events import Kind
from glucast_bridge.links.http import WebLink
from glucast_bridge.protocols.nightscout import READINGS, decode_reply, hash_secret
from tests.bridge.harness import Hurried, running, until

SECRET = "correct horse battery"


@pytest.mark.parametrize(
    ("server", "credentials", "path"),
    [
        (NightscoutEmulator, {"secret": SECRET}, "/"),
        (NightscoutEmulator, {"token": "reader-0123456789abcdef"}, "/api/v1/entries.json"),
        (XdripEmulator, {}, "/sgv.json"),
        (XdripEmulator, {"secret": SECRET}, ""),
        (JugglucoEmulator, {"secret": SECRET}, ""),
    ],
)
async def test_readings_treatments_and_a_dropout(server, credentials, path):
    time = Hurried()
    site = server(time, **credentials)
    site.feed(Kind.CGM, 100, ago=900)
    site.feed(Kind.CARBS, 30, ago=900)
    async with site.serve() as url:
        source = source_type(site.TYPE).build("phone", {"url": url + path, **credentials}, time)
        async with running(source) as sink:
            await until(lambda: sink.values(Kind.CARBS) == [30])
            site.drop_out()
            await until(lambda: "503" in (sink.status.last_error or ""))
            site.feed(Kind.CGM, 101)
            site.come_back()
            await until(lambda: sink.values() == [100, 101])


@pytest.mark.parametrize("server", [NightscoutEmulator, JugglucoEmulator])
async def test_a_refusal_names_the_cure_and_not_the_secret(server, caplog):
    caplog.set_level(logging.DEBUG)
    time = Hurried()
    async with server(time, secret="another").serve() as url:
        source = source_type(server.TYPE).build("phone", {"url": url, "secret": SECRET}, time)
        async with running(source) as sink:
            await until(lambda: sink.status.last_error)
    told = caplog.text + repr(sink.status)
    assert "check the secret" in told
    assert SECRET not in told
    assert hash_secret(SECRET) not in told


@asynccontextmanager
async def raw_server(head, forever=b"", pause=0.0):
    async def answer(reader, writer):
        with suppress(ConnectionError):
            request = await reader.readuntil(b"\r\n\r\n")
            writer.write(head.replace(b"ECHO", request.split(b"\r\n")[0]))
            for _ in range(200 if forever else 0):
                writer.write(forever)
                await writer.drain()
                await asyncio.sleep(pause)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"


OK = b"HTTP/1.1 200 OK\r\n"
BAD_REPLIES = {
    "endless": ((OK + b"\r\n[", b"1," * 50_000), "has no end"),
    "trickle": ((OK + b"\r\n[", b" ", 0.05), "does not answer in time"),
    "bomb": ((OK + b"Content-Encoding: gzip\r\n\r\n" + gzip.compress(bytes(5_000_000)),), "has no end"),
    "cut": ((OK + b"Content-Length: 99\r\n\r\n[{}",), "cut short"),
    "not http": ((b"ECHO\r\n\r\n",), "not HTTP"),
    "nothing": ((b"",), "not HTTP"),
    "html": ((OK + b"\r\n<html>ECHO</html>",), "not JSON"),
    "not text": ((OK + b"\r\n\xff\xfe\xfd",), "not JSON"),
    "deep": ((OK + b"\r\n" + b"[" * 100_000,), "not JSON"),
    "object": ((OK + b'\r\n{"message": "ECHO"}',), "not a list"),
    "redirect": ((b"HTTP/1.1 302 Found\r\nLocation: /elsewhere\r\n\r\n",), "redirects"),
}


@pytest.mark.parametrize("name", BAD_REPLIES)
async def test_bad_replies_end_with_a_line_that_holds_no_token(name):
    reply, told = BAD_REPLIES[name]
    timeout = 0.3 if name == "trickle" else 20
    async with raw_server(*reply) as url, WebLink(url, token="hidden", timeout=timeout).connect() as server:
        with pytest.raises(BridgeError, match=told) as failure:
            decode_reply(await server.get(READINGS, {}))
    assert "hidden" not in str(failure.value)
