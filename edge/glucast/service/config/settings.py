"""What a config holds once it has been read and checked."""

import datetime
import hashlib
import ipaddress
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

from glucast.alerts import Thresholds
from glucast.clock import Clock
from glucast.errors import GlucastError
from glucast.recording import Demographics
from glucast.service.alarms.levels import Alarm
from glucast.service.host import local_zone
from glucast.service.storage.folder import DataFolder
from glucast.signals.therapy import Therapy
from glucast.units import Unit
from glucast_bridge.catalogue import SourceType

VERSION = 1
DEFAULT_PORT = 8470


@dataclass(frozen=True)
class SourceConfig:
    name: str
    type: SourceType
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class WebConfig:
    host: str = "127.0.0.1"
    port: int = DEFAULT_PORT
    token: str | None = field(default=None, repr=False)
    url: str | None = None  # how a phone reaches the page, if not at this machine's address; no final slash

    def __post_init__(self) -> None:
        if self.token is None and not is_loopback(self.host):
            raise GlucastError(
                "other machines could reach this 'host', so it needs a 'token'; make one with `openssl rand -hex 16`"
            )

    @property
    def local_url(self) -> str:
        """Where a program on this machine finds the service."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://[{host}]:{self.port}" if ":" in host else f"http://{host}:{self.port}"


@dataclass(frozen=True)
class OutputConfig:
    command: tuple[str, ...] = field(default=(), repr=False)
    webhook: str | None = field(default=None, repr=False)  # an ntfy topic is itself a secret
    webhook_token: str | None = field(default=None, repr=False)
    heartbeat: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Hours:
    """A stretch of each day, by the person's clock. It may run past midnight."""

    start: datetime.time
    end: datetime.time

    def covers(self, moment: datetime.time) -> bool:
        if self.start < self.end:
            return self.start <= moment < self.end
        return moment >= self.start or moment < self.end


USUAL_NIGHT = Hours(datetime.time(22), datetime.time(7))


@dataclass(frozen=True)
class RecipientConfig:
    name: str
    type: Literal["sound", "ntfy", "pushover", "apprise", "command"]
    url: str | None = field(default=None, repr=False)
    token: str | None = field(default=None, repr=False)
    device: str | None = None  # an ALSA device; None for the default one
    command: tuple[str, ...] = field(default=(), repr=False)
    alarms: frozenset[Alarm] = frozenset(Alarm)
    delay_minutes: float = 0
    reply_url: str | None = field(default=None, repr=False)
    user: str | None = field(default=None, repr=False)  # Pushover's key
    duty: Hours | None = None  # None for all day
    warns_at_night: bool = True  # of a low that is only expected


@dataclass(frozen=True)
class TokenHolder:
    """A follower, or a phone."""

    name: str
    token_hash: str = field(repr=False)


@dataclass(frozen=True)
class ButtonConfig:
    device: str  # its name, as Linux gives it
    key: int


@dataclass(frozen=True)
class NightConfig(Hours):
    thresholds: Thresholds


@dataclass(frozen=True)
class Config:
    path: Path
    folder: DataFolder
    unit: Unit = Unit.MGDL
    timezone: ZoneInfo | None = None
    thresholds: Thresholds = field(default_factory=Thresholds)
    no_data_minutes: float = 20
    repeat_minutes: Mapping[Alarm, float] = field(default_factory=dict)
    outputs: OutputConfig = field(default_factory=OutputConfig)
    web: WebConfig = field(default_factory=WebConfig)
    wearable_days: float = 365
    person: Demographics = field(default_factory=Demographics)
    sources: tuple[SourceConfig, ...] = ()
    high_minutes: float = 0
    night: NightConfig | None = None
    recipients: tuple[RecipientConfig, ...] = ()
    followers: tuple[TokenHolder, ...] = ()
    therapy: Therapy = field(default_factory=Therapy)
    phones: tuple[TokenHolder, ...] = ()
    button: ButtonConfig | None = None
    person_name: str | None = None
    treatment_grams: float | None = None  # what "Treated" logs
    problem: str | None = None  # why these are the last good settings, and not the file's
    had_sensor: bool = False  # these settings name none, and the last good ones do

    @cached_property  # the machine's zone is read from the disk
    def clock(self) -> Clock:
        return Clock(zone=self.timezone or local_zone())

    @property
    def cgm_order(self) -> list[str]:
        return [source.name for source in self.sources if source.type.role == "cgm"]

    def is_within(self, hours: Hours, time: float) -> bool:
        return hours.covers(self.clock.to_datetime(time).time())

    def is_night(self, time: float) -> bool:
        return self.is_within(self.night or USUAL_NIGHT, time)

    def thresholds_at(self, time: float) -> Thresholds:
        return self.night.thresholds if self.night and self.is_night(time) else self.thresholds


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def token_hash(token: str) -> str:
    """What is kept of a follower's or phone's token. It checks both the token and the SHA-1 that some clients send."""
    api_secret = hashlib.sha1(token.encode(errors="replace"), usedforsecurity=False).hexdigest()
    return hashlib.sha256(api_secret.encode()).hexdigest()
