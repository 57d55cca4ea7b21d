"""The three requests of Dexcom Share."""

from typing import Any

from glucast_bridge.errors import RefusedError
from glucast_bridge.links.cloud import Account, Send, reach
from glucast_bridge.protocols import dexcom_share
from glucast_bridge.protocols.cloud import CloudReply, CloudRequest

# Each region's host, and the id of the app that it expects.
_APP, _JAPANESE_APP = "d89443d2-327c-4a6f-89e5-496bbb0317db", "d8665ade-9673-4e27-9ff6-92db4ce13d13"
_REGIONS = {
    "us": ("share2.dexcom.com", _APP),
    "ous": ("shareous1.dexcom.com", _APP),
    "jp": ("share.dexcom.jp", _JAPANESE_APP),
}
_MOST_READINGS = 288


class ShareLink:
    def __init__(self, account: Account, send: Send, region: str) -> None:
        self.account, self._send = account, send
        self._host, self._app = _REGIONS[region.lower()]
        self._account_id: str | None = None  # it never changes, and asking for it counts as a login
        self._session = ""

    async def log_in(self) -> None:
        name = self.account.username
        try:
            if self._account_id is None and not dexcom_share.is_id(name):
                self._account_id = await self._id_from("General/AuthenticatePublisherAccount", accountName=name)
            self._session = await self._id_from("General/LoginPublisherAccountById", accountId=self._account_id or name)
        except RefusedError:
            self._account_id = None
            raise

    async def readings(self, minutes: int) -> CloudReply:
        query = {"sessionId": self._session, "minutes": str(minutes), "maxCount": str(_MOST_READINGS)}
        dexcom_share.check_reply(reply := await self._post("Publisher/ReadPublisherLatestGlucoseValues", query, {}))
        return reply

    async def _id_from(self, endpoint: str, **who: str) -> str:
        login = who | {"password": self.account.password, "applicationId": self._app}
        return dexcom_share.id_in(await self._post(endpoint, {}, login))

    async def _post(self, endpoint: str, query: dict[str, str], body: dict[str, Any]) -> CloudReply:
        path = f"/ShareWebServices/Services/{endpoint}"
        return await self._send(CloudRequest("POST", self._host, path, {"Accept": "application/json"}, query, body))


def from_settings(username: str, password: str, region: str, url: str | None = None) -> ShareLink:
    return ShareLink(*reach("dexcom-share", "Dexcom", username, password, url), region)
