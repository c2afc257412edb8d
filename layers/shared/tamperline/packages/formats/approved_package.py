"""A .deb in an approval. The approval lists the file's digest under its usual name, and its manifest is sent after."""

import base64
import binascii
import posixpath
import re
import zlib

from tamperline.packages.formats import manifest as manifest_format
from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import DPKG
from tamperline.packages.formats.manifest import MAX_BYTES, MAX_FILES, Manifest

MAX_PACKED = (4 << 20) - 1024  # characters, to fit a request
_MAX_VALUES = 10 * MAX_FILES
_DIGEST, _MODE = re.compile("[0-9a-f]{64}"), re.compile("[0-7]{4}")
_WITHOUT_VALUE = ("directory", "fifo", "block_device", "char_device")


def artifact(manifest: Manifest) -> tuple[str, str]:
    """Its digest in base64, and its name."""
    _, name, architecture, version = manifest.package
    return base64.b64encode(bytes.fromhex(manifest.archive)).decode(), f"{name}_{version}_{architecture}.deb"


def pack(manifest: Manifest) -> str:
    return base64.b64encode(zlib.compress(manifest_format.encode(manifest))).decode()


def unpack(packed: str) -> Manifest:
    """Takes only what the reader of .deb files can give. A ValueError's message goes on from "the manifest"."""
    unpacker = zlib.decompressobj()
    try:
        raw = unpacker.decompress(binascii.a2b_base64(packed, strict_mode=True), MAX_BYTES + 1)
    except (ValueError, zlib.error):
        raise ValueError("is not zlib data in base64") from None
    if len(raw) > MAX_BYTES or sum(map(raw.count, b",[{")) > _MAX_VALUES:
        raise ValueError(f"has more than {MAX_BYTES >> 20} MiB or {_MAX_VALUES:,} values, which is the limit")
    try:
        manifest = manifest_format.decode(raw)
        is_whole = unpacker.eof and _holds_only_text(manifest) and manifest_format.encode(manifest) == raw
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        is_whole = False
    if not is_whole:
        raise ValueError(f"is no whole {manifest_format.FORMAT} in its one spelling")
    if manifest.package.manager != DPKG or manifest.ghosts or not _DIGEST.fullmatch(manifest.archive):
        raise ValueError("is not that of a .deb")
    if not manifest_format.is_well_named(manifest.package):
        raise ValueError("has no valid name, version or architecture")
    earlier = "/"
    for index, file in enumerate(manifest.files):
        if index == MAX_FILES or file.path <= earlier or not _is_valid(file):
            raise ValueError(f"has a file that is not valid, out of order or one too many, in files[{index}]")
        earlier = file.path
    return manifest


def _holds_only_text(manifest: Manifest) -> bool:
    names = (manifest.archive, manifest.source_name, *manifest.provides, *manifest.configuration)
    rows = (
        names,
        manifest.package,
        manifest.scripts.values(),
        *manifest.files,
        *manifest.depends,
        *manifest.recommends,
    )
    return all(type(each) is str for row in rows for each in row)


def _is_valid(file: File) -> bool:
    if file.type == "file":
        has_its_value = bool(_DIGEST.fullmatch(file.value))
    else:
        has_its_value = file.type == "symlink" if file.value else file.type in _WITHOUT_VALUE
    is_placed = file.path == posixpath.normpath(f"/{file.path.lstrip('/')}")
    has_access = bool(_MODE.fullmatch(file.mode) and file.owner and file.group) and not file.capabilities
    return has_its_value and is_placed and has_access
