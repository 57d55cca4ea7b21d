"""A bundle is one zip: a JSON manifest and `.tflite` files. The format is described in docs/reference/bundles.md."""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from glucast.errors import BundleError
from glucast.files import replacing
from glucast.runtime import Model

FORMAT = 1
MANIFEST = "manifest.json"
PART_NAMES = ("forecast", "later", "personal", "calibration", "hba1c")
STARTER = Path(__file__).with_name("starter.zip")
MAX_UNPACKED_BYTES = 128 * 2**20

_CURE = "copy it again, or train a new one"


@dataclass(frozen=True)
class ModelFile:
    """`quantisation` is the exporter's record of the modes that it tried and the one that it kept."""

    content: bytes = field(repr=False)
    quantisation: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Part:
    """The models for one job. Everything but `models` must be plain JSON; `data` credits the training data."""

    method: str
    models: Mapping[str, ModelFile] = field(default_factory=dict)
    inputs: list[str] = field(default_factory=list)
    settings: Mapping[str, Any] = field(default_factory=dict)
    data: list[str] = field(default_factory=list)
    scores: Mapping[str, Any] = field(default_factory=dict)

    def open_model(self, name: str, *, inputs: int | None = None, outputs: int | None = None) -> Model:
        """A ready interpreter, checked against the row sizes that the caller will use."""
        if name not in self.models:
            raise BundleError(f"the {self.method} part lacks its model {name!r}; {_CURE}")
        model = Model(self.models[name].content)
        if inputs not in (None, model.input_size) or outputs not in (None, model.output_size):
            raise BundleError(f"the model {name!r} does not have the shape that {self.method} needs; {_CURE}")
        return model

    def unknown_method(self) -> BundleError:
        return BundleError(f"the method {self.method!r} is unknown to this release; upgrade Glucast")


@dataclass(frozen=True)
class Bundle:
    parts: Mapping[str, Part]
    name: str = field(default="bundle", compare=False)


def load_bundle(path: str | PathLike[str] | None = None) -> Bundle:
    """Read and verify a bundle; with no path, the starter. One with no `later` part borrows the starter's."""
    source = STARTER if path is None else Path(path)
    parts = _read(source)
    if "later" not in parts:
        parts |= {name: part for name, part in _read(STARTER).items() if name == "later"}
    return Bundle(parts, str(source))


def save_bundle(bundle: Bundle, path: Path) -> None:
    """The same bundle always gives the same bytes."""
    members: dict[str, bytes] = {}
    parts = {}
    for part_name, part in bundle.parts.items():
        models = {}
        for name, model in part.models.items():
            member = f"{part_name}/{name}.tflite"
            members[member] = model.content
            models[name] = {"file": member, "sha256": _sha256(model.content), "quantisation": model.quantisation}
        parts[part_name] = vars(part) | {"models": models}
    # Through JSON once, so that the digest covers what a reader will see.
    manifest = json.loads(json.dumps({"format": FORMAT, "parts": parts}, allow_nan=False))
    manifest["sha256"] = _manifest_digest(manifest)
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for member, content in ({MANIFEST: json.dumps(manifest, indent=1).encode()} | members).items():
            info = zipfile.ZipInfo(member)
            info.external_attr = 0o644 << 16
            archive.writestr(info, content, zipfile.ZIP_DEFLATED, 9)


def _read(source: Path) -> dict[str, Part]:
    try:
        with zipfile.ZipFile(source) as archive:
            return _read_parts(archive)
    except BundleError as error:
        raise BundleError(f"{source}: {error}") from None
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise BundleError(f"{source}: {error.strerror}; give the path of a bundle from `glucast train`") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise BundleError(f"{source}: is cut short, damaged or not a zip; {_CURE}") from error
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise BundleError(f"{source}: {MANIFEST} is missing or malformed; {_CURE}") from error


def _read_parts(archive: zipfile.ZipFile) -> dict[str, Part]:
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise BundleError(f"unpacks to more than {MAX_UNPACKED_BYTES >> 20} MB, which no bundle does; {_CURE}")
    manifest = json.loads(archive.read(MANIFEST))
    if manifest["format"] > FORMAT:
        raise BundleError(
            f"has the newer format {manifest['format']}, and this release reads {FORMAT}; upgrade Glucast"
        )
    if manifest.pop("sha256") != _manifest_digest(manifest):
        raise BundleError(f"{MANIFEST} was altered after training; {_CURE}")
    parts = {}
    for part_name, entry in manifest["parts"].items():
        if part_name not in PART_NAMES:
            raise BundleError(f"holds the part {part_name!r}, which is unknown to this release; upgrade Glucast")
        models = {name: _read_model(archive, listed) for name, listed in entry["models"].items()}
        parts[part_name] = Part(**entry | {"models": models})
    if "forecast" not in parts:
        raise BundleError(f"holds no forecast model; {_CURE}")
    return parts


def _read_model(archive: zipfile.ZipFile, listed: dict[str, Any]) -> ModelFile:
    if listed["file"] not in archive.namelist():
        raise BundleError(f"{listed['file']} is missing; {_CURE}")
    content = archive.read(listed["file"])
    if _sha256(content) != listed["sha256"]:
        raise BundleError(f"{listed['file']} was altered after training (its SHA-256 differs); {_CURE}")
    return ModelFile(content, listed["quantisation"])


def _manifest_digest(manifest: dict[str, Any]) -> str:
    return _sha256(json.dumps(manifest, sort_keys=True).encode())


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
