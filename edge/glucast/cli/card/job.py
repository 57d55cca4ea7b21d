"""Leaves on the card what tools/pi/card_job.py does on the Pi at its next boot."""

import hashlib
import json
import re
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from glucast.cli.card.boot_folder import OURS, PROBLEM, Card
from glucast.cli.card.package import installer_files, wheel
from glucast.errors import GlucastError
from glucast.files import replacing

_SPARE_BYTES = 2**20


def leave_job(card: Card, *, new_token: bool, rollback: bool) -> str | None:
    """The token that the Pi will take, or None if it keeps its own. A second run gives the same one."""
    if rollback and not card.has_glucast:
        raise GlucastError(f"{card.folder}: has had no install or upgrade by this release, so there is none to undo")
    ours = card.folder / OURS
    # Whatever can refuse does so before anything is written.
    hooks = _hooks(card)
    package, content = wheel()
    files = installer_files() | {package: content}
    if shutil.disk_usage(card.folder).free < sum(map(len, files.values())) + _SPARE_BYTES:
        raise GlucastError(f"{card.folder}: is full; delete any files of your own from it")
    token = None if rollback else _waiting_token(ours)
    replaces_token = new_token or (token is not None and _was_to_replace_token(ours))
    if new_token or not (token or card.has_glucast):
        token = secrets.token_hex(16)
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    job = {"rollback": rollback, "package": package, "replace_token": replaces_token, "files": digests}
    try:
        # The job is written last, so a card that is pulled out too soon holds none, and starts as it did before.
        for path in (ours / "job.json", *ours.glob("*.whl")):
            path.unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            shutil.rmtree(ours / "tools")
        written = {ours / name: content for name, content in files.items()} | hooks
        if token:
            written[ours / "token.txt"] = f"{token}\n".encode()
        for path, content in (written | {ours / "job.json": json.dumps(job, indent=1).encode()}).items():
            _write(path, content)
        (card.folder / PROBLEM).unlink(missing_ok=True)
    except (OSError, GlucastError) as error:
        reason = getattr(error.__cause__ or error, "strerror", error)
        raise GlucastError(
            f"{card.folder}: cannot be written ({reason}); check the card's lock switch, and run this again"
        ) from error
    return token


def _hooks(card: Card) -> dict[Path, bytes]:
    """The changes to Imager's files that make the Pi look for the job."""
    if card.user_data is None:
        return {}
    hooks = {card.user_data.path: card.user_data.with_hook().encode()}
    # While the kernel's command line names the instance, cloud-init uses the user-data that it read at the first boot.
    # The last `ds=` counts. With one that names none, it reads the file again, and still sets nothing up a second time.
    path = card.folder / "cmdline.txt"
    line = path.read_bytes()
    sources = re.findall(rb"(?<!\S)ds=nocloud\S*", line)
    if card.has_started and sources and re.search(rb";(i|instance-id)=", sources[-1]):
        hooks[path] = re.sub(rb"(?=[\r\n]|\Z)", b" ds=nocloud", line, count=1)
    return hooks


def _waiting_token(ours: Path) -> str | None:
    with suppress(FileNotFoundError):
        if match := re.fullmatch(rb"([0-9a-f]{32})\s*", (ours / "token.txt").read_bytes()):
            return match[1].decode()
    return None


def _was_to_replace_token(ours: Path) -> bool:
    with suppress(OSError, ValueError, LookupError, TypeError):
        return json.loads((ours / "job.json").read_bytes())["replace_token"] is True
    return False


def _write(path: Path, content: bytes) -> None:
    if not (path.is_file() and path.read_bytes() == content):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path, private=True) as scratch:  # FAT may refuse the change of mode that is otherwise made
            scratch.write_bytes(content)
