"""The digests of a Debian package's files.

Configuration files are left out: one that is as shipped again may have lost what its admin had added.
"""

from typing import IO

from tamperline.packages.reading import deb
from tamperline.packages.reading.limits import BadPackage
from tamperline_cli.approvals.known_good.source import Source, in_base64

MAGIC = deb.MAGIC


def read(file: IO[bytes], source: Source) -> None:
    """`file` is just past the magic bytes."""
    source.format, source.is_from_root = "Debian package", True
    try:
        source.manifest = manifest = deb.read(file, MAGIC)
    except BadPackage as error:
        raise source.error(str(error)) from None
    for each in manifest.files:
        if each.type != "file":
            continue
        digest = in_base64(bytes.fromhex(each.value))
        if each.path in manifest.configuration or each.path.startswith("/etc/"):
            source.skip("configuration files, which are never approved")
            source.configuration.add(digest)
        else:
            source.add(digest, each.path[1:], "")
