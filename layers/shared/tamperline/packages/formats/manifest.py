"""A manifest: what one package file holds."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from tamperline.packages.formats import document
from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Package

FORMAT = "tamperline.manifest.v1"
MAX_FILES = 200_000
MAX_BYTES = 32 << 20
_WORD = re.compile(r"[!-~]{1,255}")

Relations = tuple[tuple[str, ...], ...]  # each is a choice of names, without versions


class Manifest(NamedTuple):
    package: Package
    archive: str  # the package file's SHA-256, in hex
    source_name: str  # of the source package, without a version
    files: tuple[File, ...]  # sorted, with full paths and no "/" itself; a hard link is a file
    configuration: frozenset[str]  # conffiles, or %config
    ghosts: frozenset[str]  # rpm's %ghost: the package owns these paths, which are not among `files`
    depends: Relations  # with Pre-Depends
    recommends: Relations
    provides: tuple[str, ...]
    scripts: Mapping[str, str]  # the text of preinst, postinst, prerm, postrm, config and triggers; or rpm's scriptlets


def is_well_named(package: Package) -> bool:
    return all(map(_WORD.fullmatch, package))


def encode(manifest: Manifest) -> bytes:
    ordered = {
        "configuration": sorted(manifest.configuration),
        "ghosts": sorted(manifest.ghosts),
        "scripts": dict(sorted(manifest.scripts.items())),
    }
    return document.encode(FORMAT, **manifest._asdict() | ordered)


def decode(manifest: bytes) -> Manifest:
    members = document.decode(FORMAT, manifest)
    return Manifest(
        Package(*members["package"]),
        members["archive"],
        members["source_name"],
        tuple(File(*each) for each in members["files"]),
        frozenset(members["configuration"]),
        frozenset(members["ghosts"]),
        tuple(map(tuple, members["depends"])),
        tuple(map(tuple, members["recommends"])),
        tuple(members["provides"]),
        members["scripts"],
    )
