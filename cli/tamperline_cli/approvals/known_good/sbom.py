"""Software bills of materials in JSON: SPDX 2 and 3, and CycloneDX."""

import json
import re
from collections.abc import Iterator
from typing import Any

from tamperline_cli.approvals.known_good.source import PACKAGES, Source
from tamperline_terminal.decoding import at_most, checked_json

SUPPORTED = "SPDX is read as JSON or tag-value text, and CycloneDX as JSON"
_MAX_OBJECTS = 3_000_000  # in the lists that are looked at
_WRAPPERS = ("predicate", "sbom", "SPDX")  # of an in-toto statement, GitHub's API and docker buildx
_PLATFORM = re.compile(r"\w{1,20}(?:/[\w.]{1,20}){1,2}", re.ASCII)
_MAX_PLATFORMS = 100
_SHA256 = re.compile(r"\s*(?:.*[/:_])?sha-?256\s*", re.I)  # SPDX 3 may give it as a whole IRI

_Object = dict[str, Any]


def read(text: str, source: Source) -> None:
    try:
        document = json.loads(checked_json(text), parse_int=float)  # no number is needed, so none is too long
    except json.JSONDecodeError as error:
        raise source.error(f"the JSON is damaged or cut short ({error.msg})", f"line {error.lineno}") from None
    reader, document = _Reader(source), _unwrapped(document)
    at_most(len(platforms := [name for name in document if _PLATFORM.fullmatch(name)]), _MAX_PLATFORMS, "platforms")
    known = [name for name in platforms if reader.read(_unwrapped(document[name]), name)]
    if known:
        source.is_from_root = True  # they are images
        source.notes.append(f"it covers the platforms {', '.join(known)}")
        source.skip("platforms without a bill of materials", len(platforms) - len(known))
    elif platforms:
        raise source.error(f"it has no bill of materials for {', '.join(platforms)}")
    elif not reader.read(document, ""):
        raise source.error(f"this JSON is neither SPDX 2 or 3 nor CycloneDX; {SUPPORTED}")


def _unwrapped(document: object) -> _Object:
    if not isinstance(document, dict):
        return {}
    return next((document[name] for name in _WRAPPERS if isinstance(document.get(name), dict)), document)


class _Reader:
    def __init__(self, source: Source) -> None:
        self._source, self._seen = source, 0

    def read(self, document: _Object, where: str) -> bool:
        """Whether it is in a format that we know."""
        if str(document.get("spdxVersion")).startswith("SPDX-2."):
            self._spdx_2(document, where)
        elif "spdx.org/rdf/3" in str(document.get("@context")):
            self._spdx_3(document, where)
        elif document.get("bomFormat") == "CycloneDX":
            self._source.format = "CycloneDX"
            self._cyclonedx(document, "components", where)
            if isinstance(metadata := document.get("metadata"), dict):
                self._cyclonedx(metadata, "component", f"{where}{where and '.'}metadata")
        else:
            return False
        return True

    def _spdx_2(self, document: _Object, where: str) -> None:
        self._source.format = "SPDX"
        self._source.skip(PACKAGES, len(self._list(document, "packages")))
        for place, file in self._entries(document, "files", where):
            digests = _sha256s(self._list(file, "checksums"), "algorithm", "checksumValue")
            self._source.add_file(file.get("fileName"), digests, place)

    def _spdx_3(self, document: _Object, where: str) -> None:
        """An element is in the graph, or inside another. A hash is inside its file, or in the graph under an id."""
        self._source.format = "SPDX 3"
        elements = list(self._entries(document, "@graph", where)) or [(where, document)]
        hashes = {str(each.get("@id", each.get("spdxId"))): each for _, each in elements if "hashValue" in each}
        for place, element in elements:  # which grows as we go
            kind = element.get("type", element.get("@type"))
            if kind in ("software_File", "File"):
                listed = self._list(element, "verifiedUsing")
                methods = [hashes.get(each) if isinstance(each, str) else each for each in listed]
                self._source.add_file(element.get("name"), _sha256s(methods, "algorithm", "hashValue"), place)
            elif kind in ("software_Package", "Package"):
                self._source.skip(PACKAGES)
            for name in element.keys() & {"element", "rootElement", "from", "to"}:
                if inner := [each for each in _as_list(element[name]) if isinstance(each, dict)]:
                    elements += self._entries({name: inner}, name, place)

    def _cyclonedx(self, parent: _Object, name: str, where: str) -> None:
        for place, component in self._entries(parent, name, where):
            if component.get("type") == "file":
                digests = _sha256s(self._list(component, "hashes"), "alg", "content")
                self._source.add_file(component.get("name"), digests, place)
            else:
                self._source.skip(PACKAGES)
            if "components" in component:
                self._cyclonedx(component, "components", place)

    def _entries(self, parent: _Object, name: str, where: str) -> Iterator[tuple[str, _Object]]:
        """The objects of a list, each with its place in the document."""
        for index, each in enumerate(self._list(parent, name)):
            if isinstance(each, dict):
                yield f"{where}{where and '.'}{name}[{index}]", each
            else:
                self._source.skip("entries that are not objects")

    def _list(self, parent: _Object, name: str) -> list[Any]:
        members = _as_list(parent.get(name))
        self._seen += len(members)
        at_most(self._seen, _MAX_OBJECTS, "elements and hashes")
        return members


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _sha256s(hashes: list[Any], algorithm: str, value: str) -> list[object]:
    return [each.get(value) for each in hashes if isinstance(each, dict) and _is_sha256(each.get(algorithm))]


def _is_sha256(algorithm: object) -> bool:
    return isinstance(algorithm, str) and bool(_SHA256.fullmatch(algorithm[:100]))
