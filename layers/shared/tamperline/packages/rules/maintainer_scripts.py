"""Where dpkg keeps the scripts that it runs as root. They count as files of their package."""

import re
from collections.abc import Iterator
from hashlib import sha256

from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import DPKG, Package
from tamperline.packages.formats.manifest import Manifest
from tamperline.packages.rules.paths import FILE

FOLDER = "/var/lib/dpkg/info"
NAMES = ("preinst", "postinst", "prerm", "postrm", "config")
_SCRIPT = re.compile(rf"/dpkg/info/[^/]+\.({'|'.join(NAMES)})\Z")


def is_script(path: str) -> bool:
    return bool(_SCRIPT.search(path))


def stays_until_the_purge(path: str) -> bool:
    return path.endswith(".postrm") and is_script(path)


def spellings(package: Package, name: str, folder: str = FOLDER) -> tuple[str, str]:
    """A package of which several architectures can be installed has its own in the name."""
    return f"{folder}/{package.name}:{package.architecture}.{name}", f"{folder}/{package.name}.{name}"


def shipped(manifest: Manifest, folder: str) -> Iterator[tuple[File, str]]:
    """Each under both spellings, with the other one. A host has only one of them."""
    for name in NAMES if manifest.package.manager == DPKG else ():
        if name in manifest.scripts:
            digest = sha256(manifest.scripts[name].encode("utf-8", "surrogateescape")).hexdigest()
            both = spellings(manifest.package, name, folder)
            for path, other in (both, both[::-1]):
                yield File(path, FILE, "0755", "0", "0", digest), other
