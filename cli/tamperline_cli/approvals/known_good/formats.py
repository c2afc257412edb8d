"""Choosing the reader by what a file holds, whatever it is called."""

import re
from pathlib import Path

from tamperline_cli.approvals.known_good import deb, manifest, sbom, tag_value
from tamperline_cli.approvals.known_good.source import Source
from tamperline_terminal import decoding

_MAX_TEXT_BYTES = 256 << 20  # a bill of materials spends up to a kilobyte on a file
_TAR_HEADER_BYTES = 512
_PACKED = "this is compressed, or an archive; unpack it first"
_NOT_LISTS = {
    b"\x7fELF": "this is a program, and no list of digests; give what `sha256sum` prints for it",
    b"\xed\xab\xee\xdb": "this is an RPM package; give what `rpm -qp --dump` prints for it",
    **dict.fromkeys((b"\x1f\x8b", b"\xfd7zXZ", b"BZh", b"\x28\xb5\x2f\xfd", b"PK\x03\x04"), _PACKED),
}
_OTHER_SBOM = re.compile(r"\A\s*<|^(SPDXVersion|spdxVersion|SPDXID):", re.M)
_START_CHARACTERS = 1 << 20  # that tell the format


def read(path: Path) -> Source:
    """At least one digest or a package, or an error. `-` is standard input."""
    source = Source(decoding.label_of(path))
    with decoding.within_limits(source.label), decoding.open_input(path) as file:
        start = file.read(len(deb.MAGIC))
        if start == deb.MAGIC:
            deb.read(file, source)
        elif cause := _why_no_list(start := start + file.read(_TAR_HEADER_BYTES)):
            raise source.error(cause)
        else:
            _read_text(_decoded(decoding.read_rest(file, _MAX_TEXT_BYTES, start), source), source)
    if not (source.entries or source.manifest):
        raise source.error("; ".join(["it holds no SHA-256 digest of a file", *skips(source), *source.notes]))
    return source


def skips(source: Source) -> list[str]:
    return [f"skipped {what}: {count}" for what, count in source.skipped.items()]


def _why_no_list(start: bytes) -> str | None:
    """For the binary formats that people give by mistake."""
    if start[257:262] == b"ustar" and b"\0" in start[:257]:
        return _PACKED
    return next((cause for magic, cause in _NOT_LISTS.items() if start.startswith(magic)), None)


def _decoded(raw: bytearray, source: Source) -> str:
    """Bytes that are not UTF-8 are kept as `scan` keeps them, since a name is whatever bytes the file system has."""
    try:
        return decoding.decode(raw, "surrogateescape")
    except UnicodeDecodeError as error:
        raise source.error(f"it begins like {error.encoding.upper()}, but is not") from None


def _read_text(text: str, source: Source) -> None:
    start = text[:_START_CHARACTERS]
    if re.match(r"\s*[{\[]", start):
        sbom.read(text, source)
    elif tag_value.START.search(start):
        tag_value.read(text, source)
    elif _OTHER_SBOM.search(start):
        raise source.error(f"this is XML, HTML, YAML or SPDX 1; {sbom.SUPPORTED}")
    else:
        manifest.read(text, source)
    if odd := [where for (_, name), where in source.entries.items() if re.search("[\udc80-\udcff]", name)]:
        source.notes.append(f"a name that is not UTF-8, as in {odd[0]}, matches only a file with those very bytes")
