"""A .deb as an approval lists it, and its manifest as the command sends it."""

from tamperline.packages.formats import approved_package
from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.manifest import Manifest

FILES = (
    File("/usr/bin/a", "file", "0755", "root", "root", "a" * 64),
    File("/usr/bin/b", "symlink", "0777", "root", "root", "a"),
)
MANIFEST = Manifest(Package("dpkg", "a", "all", "1.0"), "d" * 64, "a", FILES, frozenset(), frozenset(), (), (), (), {})
ARTIFACT = dict(zip(("checksum", "artifact_id"), approved_package.artifact(MANIFEST), strict=True))
PACKED = approved_package.pack(MANIFEST)
