"""Software bills of materials in JSON: SPDX 2 and CycloneDX."""

import json
from typing import Any

from tamperline_cli.known_good.source import Source

SUPPORTED = "only SPDX 2 and CycloneDX are read, and only as JSON"
_PACKAGES = "packages, whose digests are not those of installed files"
_WRAPPERS = ("predicate", "sbom", "SPDX")  # of an in-toto statement, GitHub's API and docker buildx


def read(text: str, source: Source) -> None:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise source.error(f"the JSON is damaged or cut short ({error.msg})", f"line {error.lineno}") from None
    except (ValueError, RecursionError):
        raise source.error("the JSON is nested too deeply, or has too long a number") from None
    document = document if isinstance(document, dict) else {}
    document = next((document[name] for name in _WRAPPERS if isinstance(document.get(name), dict)), document)
    if str(document.get("spdxVersion")).startswith("SPDX-2."):
        _read_spdx(document, source)
    elif document.get("bomFormat") == "CycloneDX":
        _read_cyclonedx(document, source)
    elif "spdxVersion" in document or "spdx.org/rdf/3" in str(document.get("@context")):
        raise source.error(f"this is another version of SPDX; {SUPPORTED}")
    else:
        raise source.error(f"this JSON has neither an spdxVersion nor the bomFormat CycloneDX; {SUPPORTED}")


def _read_spdx(document: dict[str, Any], source: Source) -> None:
    source.format = "SPDX"
    source.skipped[_PACKAGES] += len(_objects(document, "packages", source, ""))
    for where, file in _objects(document, "files", source, ""):
        hashes = _objects(file, "checksums", source, where)
        digests = [each.get("checksumValue") for _, each in hashes if _is_sha256(each.get("algorithm"))]
        _add(file.get("fileName"), digests, source, where)


def _read_cyclonedx(document: dict[str, Any], source: Source) -> None:
    source.format = "CycloneDX"
    components = _objects(document, "components", source, "")
    metadata = document.get("metadata")
    if isinstance(metadata, dict) and isinstance(metadata.get("component"), dict):
        components.append(("metadata.component", metadata["component"]))
    for where, component in components:  # which grows as we go
        components += _objects(component, "components", source, where)
        if component.get("type") != "file":
            source.skipped[_PACKAGES] += 1
            continue
        hashes = _objects(component, "hashes", source, where)
        digests = [each.get("content") for _, each in hashes if _is_sha256(each.get("alg"))]
        _add(component.get("name"), digests, source, where)


def _objects(parent: dict[str, Any], name: str, source: Source, where: str) -> list[tuple[str, dict[str, Any]]]:
    """The members of a list, each with its place in the document."""
    members, where = parent.get(name), f"{where}{where and '.'}{name}"
    if members is None:
        return []
    if not isinstance(members, list) or not all(isinstance(each, dict) for each in members):
        raise source.error("this is not a list of objects", where)
    return [(f"{where}[{index}]", each) for index, each in enumerate(members)]


def _is_sha256(algorithm: object) -> bool:
    return str(algorithm).strip().upper() in ("SHA256", "SHA-256")


def _add(name: object, digests: list[object], source: Source, where: str) -> None:
    if not isinstance(name, str) or not name.strip():
        raise source.error("the file has no name", where)
    if len({str(each).lower() for each in digests}) > 1:
        raise source.error("the file has two different SHA-256 digests", where)
    if digests:
        source.add_hex(digests[0], name, where)
    else:
        source.skipped["files without a SHA-256"] += 1
