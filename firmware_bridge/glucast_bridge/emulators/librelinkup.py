"""LibreLinkUp: reached in process, or as a web server on the loopback address."""

import hashlib
from collections import deque
from datetime import UTC, datetime
from typing import Any

from glucast_bridge.emulators.cloud import LOCK_SECONDS, CloudEmulator, Received
from glucast_bridge.emulators.faults import Fault
from glucast_bridge.events import MGDL_PER_MMOL, Kind
from glucast_bridge.links.librelinkup import LinkUpLink
from glucast_bridge.timebase import Timebase

Document = dict[str, Any]

WEARER = "9e250000-0000-4000-8000-000000000001"
_USER = "f0110000-0000-4000-8000-000000000001"
_ACCOUNT_HASH = hashlib.sha256(_USER.encode()).hexdigest()
_LOG_IN, _CONNECTIONS = "/llu/auth/login", "/llu/connections"
_LOWEST, _HIGHEST = 40, 400  # mg/dL; beyond them a flag is set
_GRAPH_STEP, _GRAPH_LAG, _GRAPH_SPAN = 300.0, 20 * 60.0, 12 * 3600.0  # seconds
_PHONE_ZONE = 2 * 3600.0  # seconds ahead of UTC
_OTHERS_GLUCOSE = 150.0


class LibreLinkUpEmulator(CloudEmulator):
    """What is fed is the glucose of `WEARER`. Anyone else in `people` is steady."""

    TYPE = "librelinkup"
    LOGINS = (_LOG_IN,)
    KINDS = frozenset({Kind.CGM, Kind.SENSOR_START})

    def __init__(
        self,
        time: Timebase,
        username: str = "follower@example.org",
        password: str = "the follower's password",
        region: str = "eu",
    ) -> None:
        super().__init__(time, username, password, region)
        self.people = {WEARER: ("Test", "Wearer")}
        self.person: str | None = None  # whom `source()` asks for
        self.step: str | None = None  # "tou", "pp" or "verifyEmail" holds the login back
        self.oldest_client = "4.16.0"
        self.has_nulls = False  # in every field of a login that a reader of glucose has no use for
        self.has_current_value = True  # without it, the graph is all there is
        self.current: Document | None = None
        self.graph: deque[tuple[float, Document]] = deque(maxlen=200)  # each point with the time of its measuring
        self._newest = self._activated = 0.0

    def link(self) -> LinkUpLink:
        return LinkUpLink(self._account(), self.ask, self.region, self.person)

    def _route(self, request: Received) -> tuple[int, Any] | Fault:
        fields = request.fields
        if _version(fields.get("version", self.oldest_client)) < _version(self.oldest_client):
            return 403, {"status": 920, "data": {"minimumVersion": self.oldest_client}}
        if request.path == _LOG_IN:
            return self._log_in(request)
        if str(fields.get("authorization")).removeprefix("Bearer ") not in self._sessions:
            return self.to_ended_session or (401, {"message": "invalid or expired jwt"})
        if fields.get("account-id") != _ACCOUNT_HASH:
            return 400, {"message": "RequiredHeaderMissing"}
        if request.path == _CONNECTIONS:
            return 200, {"status": 0, "data": [self._connection(person) for person in self.people], "ticket": {}}
        person = request.path.removeprefix(f"{_CONNECTIONS}/").removesuffix("/graph")
        if person not in self.people:
            return 200, {"status": 4, "error": {"message": "couldNotLoadPatient"}}
        now = self.now()
        graph = [it for it in self.graph if _GRAPH_LAG <= now - it[0] <= _GRAPH_SPAN and person == WEARER]
        current = [(self._newest, self.current)] if self.current and self.has_current_value and person == WEARER else []
        self._served = [(point["ValueInMgPerDl"], time) for time, point in graph + current]
        data = {"connection": self._connection(person), "activeSensors": [], "graphData": [it for _, it in graph]}
        return 200, {"status": 0, "data": data, "ticket": {}}

    def _log_in(self, request: Received) -> tuple[int, Any]:
        if self._is_locked():
            lock = {"failures": 3, "interval": 60, "lockout": LOCK_SECONDS}
            return 429, {"status": 429, "data": {"code": 60, "data": lock, "message": "locked"}}
        if not self._admits(
            (request.fields.get("email"), request.fields.get("password")) == (self.username, self.password)
        ):
            return 200, {"status": 2, "error": {"message": "notAuthenticated"}}
        if request.host not in (None, "api.libreview.ru" if self.region == "ru" else f"api-{self.region}.libreview.io"):
            return 200, {"status": 0, "data": {"redirect": True, "region": self.region}}
        if self.step:
            return 200, {"status": 4, "data": {"step": {"type": self.step, "componentName": "AcceptDocument"}}}
        user: Document = {"id": _USER, "email": self.username, "emailDay": [1], "system": {"messages": {}}}
        user |= dict.fromkeys(("created", "lastLogin", "dateOfBirth"), 0)
        user |= {key: {} for key in ("details", "programs", "practices", "devices", "consents")}
        data = {"user": user, "messages": {}, "notifications": {}, "invitations": None}
        if self.has_nulls:
            data = dict.fromkeys(data) | {"user": dict.fromkeys(user) | {"id": _USER}}
        return 200, {"status": 0, "data": data | {"authTicket": {"token": self._new_session()}}}

    def _connection(self, person: str) -> Document:
        current = self.current if person == WEARER else _measurement(_OTHERS_GLUCOSE, self.now())
        current = current if self.has_current_value else None
        is_alarming = current is not None and current["MeasurementColor"] == 4
        return {
            "id": person,
            "patientId": person,
            "firstName": self.people[person][0],
            "lastName": self.people[person][1],
            "sensor": {"sn": "0M0000000", "a": int(self._activated), "w": 60, "pt": 4},
            "alarmRules": {key: {} for key in ("h", "f", "l", "nd", "std")},
            "glucoseMeasurement": current and current | {"type": 1, "TrendArrow": 3},
            "glucoseItem": current,
            "glucoseAlarm": current if is_alarming else None,
            "patientDevice": {"fixedLowAlarmValues": {}},
        }

    def _measure(self, kind: Kind, value: float, time: float) -> None:
        if kind is Kind.SENSOR_START:
            self._activated = time + self.stamp_error
            return
        measurement = _measurement(value, time + self.stamp_error)
        if time >= self._newest:
            self.current, self._newest = measurement, time
        if all(abs(time - other) > _GRAPH_STEP - 30 for other, _ in self.graph):
            self.graph.append((time, measurement))


def _measurement(glucose: float, stamp: float) -> Document:
    value = round(min(max(glucose, _LOWEST), _HIGHEST))
    return {
        "FactoryTimestamp": _stamp(stamp),
        "Timestamp": _stamp(stamp + _PHONE_ZONE),
        "type": 0,
        "ValueInMgPerDl": value,
        "MeasurementColor": 4 if value < 70 else 1,
        "GlucoseUnits": 0,
        "Value": round(value / MGDL_PER_MMOL, 1),
        "isHigh": glucose > _HIGHEST,
        "isLow": glucose < _LOWEST,
    }


def _stamp(time: float) -> str:
    it = datetime.fromtimestamp(time // 1, UTC)
    return f"{it.month}/{it.day}/{it.year} {it.hour % 12 or 12}:{it:%M:%S} {'AM' if it.hour < 12 else 'PM'}"


def _version(text: str) -> list[int]:
    return [int(part) for part in text.split(".")]
