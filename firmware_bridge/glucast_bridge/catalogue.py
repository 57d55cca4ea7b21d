"""Every type of source: its settings, and how to build one. A link's library is imported only when it is used."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from importlib import import_module
from typing import Any, Literal
from urllib.parse import urlsplit

from glucast_bridge.errors import SettingError
from glucast_bridge.protocols import linx
from glucast_bridge.sources.base import Source
from glucast_bridge.timebase import Timebase


@dataclass(frozen=True)
class Setting:
    name: str
    type: type
    help: str
    required: bool = False
    secret: bool = False  # never to be shown or logged
    is_valid: Callable[[Any], object] = lambda value: True
    choices: tuple[str, ...] = ()
    is_file_only: bool = False  # the page must never set it


@dataclass(frozen=True)
class SourceType:
    name: str
    title: str
    role: Literal["cgm", "meter", "wearable"]
    link: Literal["bluetooth", "serial", "http", "cloud"]
    settings: tuple[Setting, ...]
    implementation: str  # "module:class" under `sources`
    needs_bond: bool = False
    only_listens: bool = False  # to advertisements, and never connects

    def check(self, settings: Mapping[str, object]) -> None:
        """Raise SettingError for the first wrong setting. Values are never quoted: one may be a secret."""
        known = {setting.name: setting for setting in self.settings}
        for name, value in settings.items():
            if name not in known:
                nearest = get_close_matches(name, known, n=1)
                cure = f"did you mean '{nearest[0]}'?" if nearest else f"it takes {', '.join(known)}"
                raise SettingError(f"'{name}' is not a setting of {self.name}; {cure}")
            if not isinstance(value, known[name].type) or not known[name].is_valid(value):
                raise SettingError(f"'{name}' must be {known[name].help}")
        for setting in self.settings:
            if setting.required and setting.name not in settings:
                raise SettingError(f"'{setting.name}' is missing; it must be {setting.help}")

    def build(self, name: str, settings: Mapping[str, Any], time: Timebase | None = None) -> Source:
        """Check the settings and make the source. Nothing is opened until it runs."""
        self.check(settings)
        module = self.implementation.partition(":")[0] if self.link == "cloud" else self.link
        module = "listening" if self.only_listens else module
        link = import_module(f"glucast_bridge.links.{module}").from_settings(**settings)
        return self.on_link(name, link, time or Timebase())

    def on_link(self, name: str, link: object, time: Timebase) -> Source:
        module, class_name = self.implementation.split(":")
        return getattr(import_module(f"glucast_bridge.sources.{module}"), class_name)(name, link, time)


def _is_web_address(text: str) -> bool:
    try:
        url = urlsplit(text)
        has_extras = url.query or url.fragment or url.username is not None or re.search(r"\s", text)
        return url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0 and not has_extras
    except ValueError:
        return False


def _is_on_this_machine(text: str) -> bool:
    return _is_web_address(text) and urlsplit(text).hostname in ("127.0.0.1", "::1", "localhost")


def _text(name: str, help: str, *, required: bool = False, secret: bool = False) -> Setting:
    return Setting(name, str, f"{help}, in quotes", required, secret, lambda text: text.strip() and text.isprintable())


def _region(help: str, *regions: str, required: bool = False) -> Setting:
    return Setting("region", str, help, required, is_valid=lambda region: region.lower() in regions, choices=regions)


_ADDRESS = Setting(
    "address",
    str,
    "a Bluetooth address as `glucast scan` shows it, such as C0:11:22:33:44:55",
    required=True,
    is_valid=re.compile(r"([0-9A-Fa-f]{2}:){5}[0-9A-Fa-f]{2}").fullmatch,
)
_SERIAL = Setting(
    "serial",
    str,
    "the ten letters and digits that end the sensor's name in `glucast scan`, in quotes",
    is_valid=linx.SERIAL.fullmatch,
)
_PORT = Setting(
    "port",
    str,
    "the path of a serial port, such as /dev/rfcomm0 or one under /dev/serial/by-id/",
    required=True,
    is_valid=lambda path: path.startswith("/") and path.isprintable(),
)
_URL = Setting(
    "url",
    str,
    "an http:// or https:// address with no password or ?token= in it (use 'secret' or 'token')",
    required=True,
    is_valid=_is_web_address,
)
_SECRET = Setting("secret", str, "the server's API secret, in quotes", secret=True, is_valid=bool)
_TOKEN = Setting("token", str, "an access token with the role 'readable', in quotes", secret=True, is_valid=bool)
_STAND_IN = Setting(
    "url",
    str,
    "the address of an emulator on this machine; leave it out to use the maker's servers",
    is_valid=_is_on_this_machine,
    is_file_only=True,
)
_DEXCOM_SHARE = (
    _text("username", "the wearer's own Dexcom user name, email or phone number (+1...)", required=True),
    _text("password", "the wearer's Dexcom password", required=True, secret=True),
    _region('"us" for the United States, "jp" for Japan, or "ous" for elsewhere', "us", "ous", "jp", required=True),
    _STAND_IN,
)
_LIBRE_REGIONS = ("us", "eu", "eu2", "de", "fr", "ae", "ap", "au", "ca", "jp", "la", "ru")
_LIBRELINKUP = (
    _text("username", "the email of a follower's LibreLinkUp account", required=True),
    _text("password", "that account's password", required=True, secret=True),
    _text("person", "the name of the one to follow, if the account follows several"),
    _region(f"one of {', '.join(_LIBRE_REGIONS)}; leave it out, and the login finds it", *_LIBRE_REGIONS),
    _STAND_IN,
)

SOURCE_TYPES: dict[str, SourceType] = {
    source_type.name: source_type
    for source_type in (
        SourceType("bluetooth-cgm", "Bluetooth CGM", "cgm", "bluetooth", (_ADDRESS,), "cgm:CgmSource", True),
        SourceType(
            "linx", "AiDEX X or LinX", "cgm", "bluetooth", (_ADDRESS, _SERIAL), "linx:LinxSource", only_listens=True
        ),
        SourceType("bluetooth-meter", "Glucose meter", "meter", "bluetooth", (_ADDRESS,), "meter:MeterSource", True),
        SourceType("heart-rate", "Heart rate monitor", "wearable", "bluetooth", (_ADDRESS,), "straps:HeartRateSource"),
        SourceType("bioharness", "BioHarness 3", "wearable", "serial", (_PORT,), "bioharness:BioHarnessSource"),
        SourceType(
            "bioharness-ble", "BioHarness 3 (LE)", "wearable", "bluetooth", (_ADDRESS,), "straps:BioHarnessBleSource"
        ),
        SourceType("dexcom-receiver", "Dexcom receiver", "cgm", "serial", (_PORT,), "dexcom:DexcomSource"),
        SourceType("xdrip", "xDrip+", "cgm", "http", (_URL, _SECRET), "nightscout:XdripSource"),
        SourceType("juggluco", "Juggluco", "cgm", "http", (_URL, _SECRET), "nightscout:JugglucoSource"),
        SourceType("nightscout", "Nightscout", "cgm", "http", (_URL, _SECRET, _TOKEN), "nightscout:NightscoutSource"),
        SourceType("dexcom-share", "Dexcom Share", "cgm", "cloud", _DEXCOM_SHARE, "dexcom_share:DexcomShareSource"),
        SourceType("librelinkup", "LibreLinkUp", "cgm", "cloud", _LIBRELINKUP, "librelinkup:LibreLinkUpSource"),
    )
}


def source_type(name: str) -> SourceType:
    if name not in SOURCE_TYPES:
        nearest = get_close_matches(name, SOURCE_TYPES, n=1)
        cure = f"did you mean '{nearest[0]}'?" if nearest else f"the types are {', '.join(SOURCE_TYPES)}"
        raise SettingError(f"'{name}' is not a type of source; {cure}")
    return SOURCE_TYPES[name]
