"""HTTP, through aiohttp. No error quotes aiohttp's text or the reply: the first holds the token, the second can."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

import aiohttp

from glucast_bridge.errors import FrameError, LinkError
from glucast_bridge.links.cloud import LONGEST_REPLY, REPLY_TIMEOUT
from glucast_bridge.protocols.cloud import check_site_status
from glucast_bridge.protocols.nightscout import decode_date, hash_secret


class WebLink:
    def __init__(
        self, url: str, secret: str | None = None, token: str | None = None, timeout: float = REPLY_TIMEOUT
    ) -> None:
        parts = urlsplit(url)
        # People paste the address of an endpoint as often as that of the site.
        site = parts.path.partition("/api/v1")[0].removesuffix("/sgv.json").rstrip("/")
        self._base = f"{parts.scheme}://{parts.netloc}{site}"
        self._host = parts.netloc
        # xDrip+ refuses a header when it has no secret, so none is sent unless one is set.
        self._headers = {"accept": "application/json"} | ({"api-secret": hash_secret(secret)} if secret else {})
        self._query = {"token": token} if token else {}
        self._timeout = timeout
        self._session: aiohttp.ClientSession
        self.server_time: float | None = None

    @asynccontextmanager
    async def connect(self) -> AsyncIterator["WebLink"]:
        timeout = aiohttp.ClientTimeout(total=self._timeout)
        async with aiohttp.ClientSession(headers=self._headers, timeout=timeout) as self._session:
            yield self

    async def get(self, path: str, query: Mapping[str, str]) -> bytes:
        try:
            # A redirect would carry the secret to another host.
            request = self._session.get(self._base + path, params={**query, **self._query}, allow_redirects=False)
            async with request as reply:
                check_site_status(self._host, reply.status)
                self.server_time = decode_date(reply.headers.get("Date"))
                body = bytearray()
                async for chunk in reply.content.iter_any():
                    body += chunk
                    if len(body) > LONGEST_REPLY:
                        raise FrameError("too_long", f"{self._host}: the reply has no end; check the url")
                return bytes(body)
        except TimeoutError:
            raise FrameError("timeout", f"{self._host} does not answer in time; it or the network is down") from None
        except aiohttp.ClientSSLError:
            raise LinkError(
                f"no secure connection to {self._host}; check the url, its certificate and this clock"
            ) from None
        except aiohttp.ClientConnectorError:
            raise LinkError(f"cannot connect to {self._host}; check that it is on, the network, and the url") from None
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError):
            raise FrameError(
                "malformed", f"{self._host}: the reply is cut short or is not HTTP; check the network"
            ) from None


from_settings = WebLink
