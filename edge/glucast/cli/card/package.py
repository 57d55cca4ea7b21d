"""This very Glucast as a wheel, and its installer. Made from the files in use, it needs no checkout or network."""

import hashlib
import io
import zipfile
from base64 import urlsafe_b64encode
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, distribution
from importlib.util import find_spec
from pathlib import Path

from glucast.errors import GlucastError

_PACKAGES = ("glucast", "glucast_bridge", "glucast_trainer")
_INSTALLER = "glucast_installer"  # its folder in a wheel; see pyproject.toml
_WHEEL = "Wheel-Version: 1.0\nGenerator: glucast card\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
_INCOMPLETE = "this install of Glucast is not whole; install it again with pip"


def installer_files() -> dict[str, bytes]:
    """By their paths in a checkout."""
    beside = _home("glucast").parent
    root = beside / _INSTALLER if (beside / _INSTALLER).is_dir() else beside.parent
    paths = [root / "constraints.txt", root / "tools/install-pi.sh", *_files(root / "tools/pi")]
    if not all(path.is_file() for path in paths):
        raise GlucastError(_INCOMPLETE)
    # Git on Windows may have changed the line ends, which a shell on the Pi cannot read.
    return {path.relative_to(root).as_posix(): path.read_bytes().replace(b"\r\n", b"\n") for path in paths}


def wheel() -> tuple[str, bytes]:
    """Its file name and content. The same files give the same bytes, by which the Pi knows a release that it has."""
    try:
        installed = distribution("glucast")
    except PackageNotFoundError:
        raise GlucastError(_INCOMPLETE) from None
    info = f"glucast-{installed.version}.dist-info"
    members = {f"{_INSTALLER}/{name}": content for name, content in installer_files().items()}
    for home in map(_home, _PACKAGES):
        members |= {path.relative_to(home.parent).as_posix(): path.read_bytes() for path in _files(home)}
    for name in ("METADATA", "entry_points.txt"):
        if (text := installed.read_text(name)) is None:
            raise GlucastError(_INCOMPLETE)
        members[f"{info}/{name}"] = text.encode()
    members[f"{info}/WHEEL"] = _WHEEL.encode()
    record = [f"{name},sha256={_digest(content)},{len(content)}\n" for name, content in members.items()]
    members[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o100644 << 16  # a Unix file, whatever this computer is
            packed.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return f"glucast-{installed.version}-py3-none-any.whl", archive.getvalue()


def _home(package: str) -> Path:
    spec = find_spec(package)
    if not (spec and spec.origin):
        raise GlucastError(_INCOMPLETE)
    return Path(spec.origin).parent


def _files(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.rglob("*"), key=Path.as_posix):
        parts = path.relative_to(folder).parts
        if path.is_file() and not any(part.startswith(".") or part == "__pycache__" for part in parts):
            yield path


def _digest(content: bytes) -> str:
    return urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
