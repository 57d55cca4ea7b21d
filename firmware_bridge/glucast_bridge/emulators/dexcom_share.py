"""Dexcom Share: reached in process, or as a web server on the loopback address."""

from collections import deque
from typing import Any

from glucast_bridge.emulators.cloud import CloudEmulator, Received
from glucast_bridge.emulators.faults import Fault
from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW, Kind
from glucast_bridge.links.dexcom_share import ShareLink
from glucast_bridge.timebase import Timebase

_HOSTS = {"us": "share2.dexcom.com", "ous": "shareous1.dexcom.com", "jp": "share.dexcom.jp"}
_APPS = dict.fromkeys(_HOSTS, "d89443d2-327c-4a6f-89e5-496bbb0317db") | {"jp": "d8665ade-9673-4e27-9ff6-92db4ce13d13"}
_AUTHENTICATE = "General/AuthenticatePublisherAccount"
_LOG_IN = "General/LoginPublisherAccountById"
_READ = "Publisher/ReadPublisherLatestGlucoseValues"
_ACCOUNT_ID = "acc00017-0000-4000-8000-000000000001"
_KEPT = 600  # a day, from a phone and a watch


class DexcomShareEmulator(CloudEmulator):
    """Dexcom does not publish when it locks an account, so this one does it as LibreLinkUp does."""

    TYPE = "dexcom-share"
    LOGINS = (_AUTHENTICATE, _LOG_IN)

    def __init__(
        self, time: Timebase, username: str = "wearer", password: str = "the wearer's password", region: str = "ous"
    ) -> None:
        super().__init__(time, username, password, region)
        self.trend = "Flat"  # the word that readings get from now on
        self.has_watch = False  # which uploads each reading again, stamped ten seconds later
        self.documents: deque[tuple[float, dict[str, Any], float]] = deque(maxlen=_KEPT)  # stamp, it, true time

    def link(self) -> ShareLink:
        return ShareLink(self._account(), self.ask, self.region)

    def _route(self, request: Received) -> tuple[int, Any] | Fault:
        endpoint, fields = request.path.removeprefix("/ShareWebServices/Services/"), request.fields
        if endpoint == _READ:
            if fields.get("sessionId") not in self._sessions:
                return self.to_ended_session or (500, {"Code": "SessionIdNotFound", "Message": "Session ID not found"})
            oldest = self._server_now() - 60 * int(fields["minutes"])
            recent = sorted((it for it in self.documents if it[0] >= oldest), key=lambda it: -it[0])
            del recent[int(fields.get("maxCount", 288)) :]
            self._served = [(document["Value"], measured) for _, document, measured in recent]
            return 200, [document for _, document, _ in recent]
        if endpoint not in (_AUTHENTICATE, _LOG_IN):
            return Fault(404)
        if self._is_locked():
            return 500, {"Code": "SSO_AuthenticateMaxAttemptsExceeded", "Message": f"Locked: {self.username}"}
        is_known = fields.get("accountName") == self.username or fields.get("accountId") == _ACCOUNT_ID
        is_here = request.host in (None, _HOSTS[self.region]) and fields.get("applicationId") == _APPS[self.region]
        if not self._admits(is_known and is_here and fields.get("password") == self.password):
            return 500, {"Code": "AccountPasswordInvalid", "Message": f"Password failed for {self.username}"}
        return 200, _ACCOUNT_ID if endpoint == _AUTHENTICATE else self._new_session()

    def _measure(self, kind: Kind, value: float, time: float) -> None:
        for delay in (0, 10) if self.has_watch else (0,):
            stamp = (time + self.stamp_error + delay) // 1
            date = f"Date({stamp * 1000:.0f}"
            document = {"WT": f"{date})", "ST": f"{date})", "DT": f"{date}+0100)", "Trend": self.trend}
            shown = round(min(max(value, SENSOR_LOW), SENSOR_HIGH))
            self.documents.append((stamp, document | {"Value": shown}, time))
