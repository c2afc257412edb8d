"""From the files, groups and digests on the command line to the artifacts to approve."""

import binascii
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from tamperline import change_words
from tamperline.packages.formats import approved_package
from tamperline_cli.approvals import parts
from tamperline_cli.approvals.known_good import formats, paths
from tamperline_cli.approvals.known_good.paths import Artifact, Placement
from tamperline_cli.approvals.known_good.source import FINGERPRINT, Source, in_base64
from tamperline_cli.domains import domain_lookup
from tamperline_cli.violations import handles
from tamperline_client import Client, TamperlineError, models, tabular
from tamperline_terminal.errors import CommandError, Exit, NotFound
from tamperline_terminal.output import counted, warn

STAYS_OPEN = (
    "more than the content changed, a host went back to it, a setuid or setgid file needs a path, "
    "or a person reopened it"
)
_GROUP_ID = re.compile(r"[0-9a-f]{64}")

Packages = dict[Artifact, str]  # each .deb as its approval lists it, and its packed manifest


def from_file(api: Client, domain_id: str, file: Path, placement: Placement) -> tuple[Source, list[Artifact], Packages]:
    source = formats.read(file)
    try:
        artifacts = paths.place(source, placement)
    except paths.PathUnknown as error:
        with suppress(TamperlineError):  # only a hint
            for group in islice(api.groups(domain_id=domain_id, digest=error.digest), 3):
                error.details = [*error.details, f"A host has reported this digest as {group['artifact_id']}"]
        raise
    packages = _packages(source, placement)
    read = f"read {counted(len(source.entries), 'digest', 'digests')} from {source.label} ({source.format})"
    warn(read, [*formats.skips(source), *source.notes])
    if not (artifacts or packages):
        raise source.error("nothing is left to approve")
    return source, artifacts, packages


def _packages(source: Source, placement: Placement) -> Packages:
    """Adds to the source's notes."""
    if not source.manifest:
        return {}
    if placement.paths or placement.strip or placement.root not in (None, "/"):
        why = "its files are approved at other paths"
    elif len(packed := approved_package.pack(source.manifest)) > approved_package.MAX_PACKED:
        why = "its list of files does not fit a request of 4 MiB; publish it in a signed repository"
    else:
        return {Artifact(*approved_package.artifact(source.manifest)): packed}
    source.notes.append(f"only its files' digests are approved, and not the package, because {why}")
    return {}


def from_digest(text: str, placement: Placement) -> list[Artifact]:
    digest = text.strip()
    if digits := re.fullmatch(r"(?i)(?:sha256:)?([0-9a-f]{64})", digest):
        digest = in_base64(bytes.fromhex(digits[1]))
    elif re.fullmatch(r"[A-Za-z0-9+/]{43}=", digest):
        digest = in_base64(binascii.a2b_base64(digest))
    elif not FINGERPRINT.fullmatch(digest := digest.removesuffix("=")):
        forms = "a whole SHA-256 digest in hex or base64, or a SHA256: fingerprint"
        raise CommandError(f"--digest {text} is not {forms}", Exit.UNCLEAR)
    if digest == paths.EMPTY_FILE and not placement.paths:
        raise CommandError("this digest is an empty file's, and needs a --path", Exit.UNCLEAR)
    return paths.place(Source("--digest", entries={(digest, ""): ""}), placement)


def with_usr_aliases(artifacts: Iterable[Artifact]) -> set[Artifact]:
    return {Artifact(digest, each) for digest, path in artifacts for each in (path, paths.usr_alias(path) or path)}


def domain_of(group_handles: Sequence[str]) -> str:
    if _GROUP_ID.fullmatch(group_handles[0].strip().lower()):
        raise CommandError("a group's id needs its Domain; add --domain SLUG", Exit.UNCLEAR)
    return handles.group(group_handles[0], or_id=True)["domain_id"]


def group(api: Client, domain_id: str, handle: str) -> models.ViolationGroup:
    """By a listed handle, or by its id. Refused if a digest cannot excuse it."""
    try:
        domain_lookup.triaged_domain_id(api, domain_id)
    except NotFound:
        raise CommandError(
            "--group needs the role viewer or responder on the Domain, besides admin or owner; "
            "take one with `tamperline grants add`, or use --digest and --path"
        ) from None
    group_id = handle.strip().lower()
    if not _GROUP_ID.fullmatch(group_id):
        group_id = handles.group(handle, or_id=True)["id"]
    found = next(api.groups(domain_id=domain_id, group=group_id), None)
    if found is None:
        raise NotFound(f"that Domain has no group {handle}; see `tamperline violations groups`")
    if found["artifact_id"].startswith("package:"):
        advice = "approve its .deb, or add its repository with `tamperline sources add`"
        raise _not_excused(handle, found, "it is a whole package", advice)
    if not (found.get("observed_checksum") or found.get("observed_fingerprint")):
        raise _not_excused(handle, found, "its hosts' files differ" if "same_edit" in found else "it has no digest")
    return found


def from_group(found: models.ViolationGroup, *, any_path: bool) -> Artifact:
    digest = found.get("observed_checksum") or found["observed_fingerprint"].rstrip("=")
    if any_path and digest == paths.EMPTY_FILE:
        raise CommandError(f"{found['artifact_id']} is empty, so its digest is not good at any path", Exit.UNCLEAR)
    return Artifact(digest, "" if any_path else found["artifact_id"])


def why_suspicious(found: models.ViolationGroup) -> str | None:
    """Why it may be no upgrade."""
    hosts = counted(found["recent_node_count"], "host", "hosts")
    if found["outlier"]:
        return f"is an OUTLIER: {hosts} reported this digest, and {found.get('usual_node_count', 'more')} another"
    if found["urgent"]:
        return f"is URGENT: {tabular.urgent_reasons(found)}"
    if found["widespread"]:
        return None
    return f"is not widespread: too few of the Domain's hosts have this digest now; {hosts} reported it lately"


def require_excusable(api: Client, handle: str, found: models.ViolationGroup, artifact: Artifact, reason: str) -> None:
    """The service has the rule, so its dry run decides."""
    sent = parts.as_sent([artifact])
    matches = api.preview_approval(found["domain_id"], sent, reason=reason, any_path=not artifact.path)["matches"]
    if matches["not_excused_count"] and not matches["violation_count"]:
        raise _not_excused(handle, found, STAYS_OPEN)


def _not_excused(
    handle: str, found: models.ViolationGroup, why: str, advice: str = "decide on it with `tamperline violations ack`"
) -> CommandError:
    details = [f"{found['artifact_id']}: {change_words.describe(found)}"]
    return CommandError(f"a digest cannot excuse group {handle}, because {why}; {advice}", details=details)
