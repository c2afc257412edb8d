"""tamperline approvals add"""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from tamperline.errors import Refusal
from tamperline.times import format_time, parse_time
from tamperline.violations.approval_format import DEFAULT_LIFE
from tamperline.violations.lifecycle import valid_reason
from tamperline_cli import lookup, session
from tamperline_cli.approvals import artifact_sources, parts
from tamperline_cli.approvals.artifact_sources import Packages
from tamperline_cli.approvals.known_good.paths import Artifact, Placement
from tamperline_cli.approvals.known_good.source import MAX_DIGESTS, TOO_MANY
from tamperline_cli.domains import domain_lookup
from tamperline_cli.options import Domain, Reason, Yes, confirm
from tamperline_client import ApiError, Client, TamperlineError, Unreachable, days, models, tabular
from tamperline_terminal import durations
from tamperline_terminal.arguments import argument_text
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import counted, escaped, say, short_time, show, warn

_LONGEST_LIFE = 3660 * 86400
_MOST_SHOWN = 5


def add(
    reason: Reason,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="sha256sum's output, a .deb, SPDX or CycloneDX; - is standard input."),
    ] = None,
    groups: Annotated[
        list[str] | None, typer.Option("--group", "-g", metavar="HANDLE|ID", help="Its digest. May be repeated.")
    ] = None,
    digests: Annotated[
        list[str] | None,
        typer.Option("--digest", metavar="HEX|BASE64", help="Or a SHA256: fingerprint. It needs --path or --any-path."),
    ] = None,
    domain: Domain = None,
    expires: Annotated[
        str | None, typer.Option(metavar="LENGTH|DATE|never", help="Such as 14d or 2026-01-31. By default 30d.")
    ] = None,
    path: Annotated[
        list[str] | None, typer.Option("--path", metavar="PATH", help="What hosts call the file. May be repeated.")
    ] = None,
    root: Annotated[str | None, typer.Option(metavar="FOLDER", help="Put this before each name in FILE.")] = None,
    strip: Annotated[str | None, typer.Option(metavar="FOLDER", help="Take this off each name in FILE first.")] = None,
    any_path: Annotated[bool, typer.Option("--any-path", help="The digests are good wherever they turn up.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would be cleared, and store nothing.")] = False,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Approve digests. Violations that have them are resolved, now and as they arrive."""
    files, groups, digests = files or [], groups or [], digests or []
    placement = Placement([argument_text(each) for each in path or ()], root, strip, any_path)
    _check(files, groups, digests, placement)
    try:
        reason = valid_reason(reason)
    except Refusal as refusal:
        raise CommandError(f"the {refusal.detail}", Exit.UNCLEAR) from None
    life, ends = _expiry(expires)
    if not (domain or groups):
        raise CommandError("say which Domain, with --domain SLUG", Exit.UNCLEAR)
    placed = {artifact for each in digests for artifact in artifact_sources.from_digest(each, placement)}

    api = session.client()
    if ends and ends <= session.service_time():
        raise CommandError(f"--expires {expires} is in the past", Exit.UNCLEAR)
    domain_id = domain_lookup.domain_id(api, domain) if domain else artifact_sources.domain_of(groups)
    sources = []
    packages: Packages = {}
    for file in files:
        source, artifacts, its_packages = artifact_sources.from_file(api, domain_id, file, placement)
        placed.update(artifacts)
        packages |= its_packages
        sources.append(
            {"file": source.label, "format": source.format, "digest_count": len(source.entries)}
            | {"skipped": source.skipped, "notes": source.notes}
        )
        if len(placed) > MAX_DIGESTS:
            raise CommandError(f"together these are {TOO_MANY}")
    found = {handle: artifact_sources.group(api, domain_id, handle) for handle in groups}
    of_groups = set()
    for handle, group in found.items():
        of_groups.add(artifact := artifact_sources.from_group(group, any_path=any_path))
        artifact_sources.require_excusable(api, handle, group, artifact, reason)
    _confirm_minorities(found, is_settled=yes or dry_run)

    split = parts.split(artifact_sources.with_usr_aliases(placed) | of_groups | set(packages))
    artifact_count = sum(map(len, split))
    if not as_json:
        _print_artifacts(placed | of_groups | set(packages), artifact_count)
    # Before anything is stored, which takes the matching violations out of these counts.
    anywhere = _matches_anywhere(api, domain_id, placed, reason)
    expires_at = format_time(ends) if ends else None
    if life:
        now = session.service_time()
        expires_at = parts.earlier_expiry(api, domain_id, split, reason, life, now) or format_time(now + life)
    stored: list[models.Approval] = []
    if dry_run:
        matches = _preview(api, domain_id, split, reason, expires_at)
    else:
        stored = _store(api, domain_id, split, reason, expires_at, as_json=as_json)
        matches = parts.total([each["matches"] for each in stored])
        _send_manifests(api, split, stored, packages)

    if as_json:
        facts: dict[str, Any] = {"dry_run": dry_run, "sources": sources, "artifact_count": artifact_count}
        facts |= {"expires_at": expires_at} if expires_at else {}
        facts |= {"packages": [each.path for each in packages]} if packages else {}
        show(facts | {"part_count": len(split), "matches": matches, "approvals": stored}, as_json=True)
    else:
        if packages:
            whole = counted(len(packages), "package", "packages")
            say(f"It {'would count' if dry_run else 'counts'} as a source of {whole}, which hosts may then install")
        _print_outcome(matches, len(split), expires_at, dry_run=dry_run)
    if anywhere and matches["complete"] and (elsewhere := _open_count(anywhere) - _open_count(matches)) > 0:
        warn(
            f"not covered: {counted(elsewhere, 'open violation has', 'open violations have')} one of these digests "
            "at another path; compare the paths with those in `tamperline violations groups`"
        )


def _check(files: list[Path], groups: list[str], digests: list[str], placement: Placement) -> None:
    has_folder = bool(placement.root or placement.strip)
    for is_wrong, message in (
        (not (files or groups or digests), "give a FILE, a --group or a --digest"),
        (files.count(Path("-")) > 1, "standard input can be read only once"),
        (
            bool(placement.paths) + has_folder + placement.any_path > 1,
            "give only one of --path, --any-path, and --root or --strip",
        ),
        (has_folder and not files, "--root and --strip are for the names in a FILE"),
        (placement.paths and bool(files) == bool(digests), "--path goes with either a FILE or a --digest"),
        (
            digests and not (placement.paths or placement.any_path),
            "a --digest needs the --path at which hosts have the file; --any-path would excuse it wherever it turns up",
        ),
    ):
        if is_wrong:
            raise CommandError(message, Exit.UNCLEAR)


def _expiry(text: str | None) -> tuple[timedelta | None, datetime | None]:
    """A length of time, or an instant, or for no end neither. A date lasts to its end in UTC."""
    if text is None:
        return DEFAULT_LIFE, None
    if text.strip().lower() == "never":
        return None, None
    if durations.parse(text) is not None:
        return timedelta(seconds=durations.seconds("--expires", text, least=60, most=_LONGEST_LIFE)), None
    ends = parse_time(days.last_instant(text.strip()) or "")
    if ends is None:
        forms = "a length of time such as 14d, a date such as 2026-01-31, a time such as 2026-01-31T12:00:00Z, or never"
        raise CommandError(f"--expires {text} is not {forms}", Exit.UNCLEAR)
    return None, ends


def _confirm_minorities(found: dict[str, models.ViolationGroup], *, is_settled: bool) -> None:
    doubts = {handle: doubt for handle, group in found.items() if (doubt := artifact_sources.why_suspicious(group))}
    for handle, doubt in doubts.items():
        warn(f"group {handle} {doubt}", [found[handle]["artifact_id"]])
    if doubts:
        advice = "nothing was approved; if you know the digest to be good, pass --yes"
        confirm("Approve all the same?", yes=is_settled, in_a_script=advice, if_declined="nothing was approved")


def _matches_anywhere(api: Client, domain_id: str, placed: set[Artifact], reason: str) -> models.ApprovalMatches | None:
    """What the digests would match at any path. More than at their own paths is the sign of a wrong path."""
    if not (digests := {Artifact(digest, "") for digest, path in placed if path}):
        return None
    return _preview(api, domain_id, parts.split(digests), reason, None)


def _request(part: parts.Part, reason: str, expires_at: str | None) -> dict[str, Any]:
    return {
        "artifacts": parts.as_sent(part),
        "reason": reason,
        "expires_at": expires_at,
        "never_expires": expires_at is None,
        "any_path": not all(path for _, path in part),
    }


def _preview(
    api: Client, domain_id: str, split: list[parts.Part], reason: str, expires_at: str | None
) -> models.ApprovalMatches:
    previews = (api.preview_approval(domain_id, **_request(part, reason, expires_at)) for part in split)
    return parts.total([each["matches"] for each in previews])


def _store(
    api: Client, domain_id: str, split: list[parts.Part], reason: str, expires_at: str | None, *, as_json: bool
) -> list[models.Approval]:
    stored: list[models.Approval] = []
    try:
        for part in split:
            stored.append(api.approve(domain_id, **_request(part, reason, expires_at)))
            if not as_json:
                _print_approval(stored[-1], f" (part {len(stored)} of {len(split)})" if len(split) > 1 else "")
    except (TamperlineError, KeyboardInterrupt) as error:
        is_refused = isinstance(error, ApiError) and not isinstance(error, Unreachable)
        if stored or not is_refused:
            done, whole = sum(each["artifact_count"] for each in stored), sum(map(len, split))
            fate = "was refused" if is_refused else "may or may not be stored"
            warn(
                f"stored {len(stored)} of {counted(len(split), 'part', 'parts')}, with {done} of {whole} artifacts; "
                f"part {len(stored) + 1} {fate}. Run the same command again: it stores only what is missing",
                [f"in force: {each['id']}" for each in stored],
            )
        raise
    return stored


def _send_manifests(api: Client, split: list[parts.Part], stored: list[models.Approval], packages: Packages) -> None:
    """Each to the approval that lists its .deb."""
    for part, approval in zip(split, stored, strict=True):
        for package in (each for each in part if each in packages):
            try:
                api.approve_package(approval["domain_id"], approval["id"], packages[package])
            except (TamperlineError, KeyboardInterrupt):
                warn(
                    f"the digests are approved, but {package.path} and any later package may not be. "
                    "Run the same command again: it stores only what is missing",
                    [f"in force: {each['id']}" for each in stored],
                )
                raise


def _open_count(matches: models.ApprovalMatches) -> int:
    return matches["violation_count"] + matches["not_excused_count"]


def _print_artifacts(artifacts: set[Artifact], count_with_aliases: int) -> None:
    for digest, path in sorted(artifacts, key=lambda each: each[::-1])[:_MOST_SHOWN]:
        shown = digest if digest.startswith("SHA256:") else tabular.hex_digest(digest)
        say(escaped(f"{shown[:16]}  {path or 'at ANY path'}"))
    if len(artifacts) > _MOST_SHOWN:
        say(f"and {len(artifacts) - _MOST_SHOWN} more")
    if aliases := count_with_aliases - len(artifacts):
        say(f"and {counted(aliases, 'second path', 'second paths')}, as /bin is /usr/bin on most hosts")


def _until(expires_at: str | None) -> str:
    return f"until {short_time(expires_at) or 'it is withdrawn'}"


def _print_approval(approval: models.Approval, part: str) -> None:
    until = _until(approval.get("expires_at"))
    verb = "was in force already" if approval.get("existed") else "is in force"
    count = counted(approval["artifact_count"], "artifact", "artifacts")
    say(escaped(f"Approval {lookup.handle(approval['id'])}{part} {verb}: {count}, {until}"))


def _print_outcome(matches: models.ApprovalMatches, part_count: int, expires_at: str | None, *, dry_run: bool) -> None:
    at_least = "" if matches["complete"] else "at least "
    if matches["violation_count"]:
        violations = at_least + counted(matches["violation_count"], "open violation", "open violations")
        hosts = ("at least " if part_count > 1 else at_least) + counted(matches["node_count"], "host", "hosts")
        say(f"{'Would clear' if dry_run else 'Clearing'} {violations} on {hosts}")
    else:
        say("No open violation to clear now" if matches["complete"] else "The open violations were too many to count")
    if left := matches["not_excused_count"]:
        say(f"Staying open despite the digest: {at_least}{left} ({artifact_sources.STAYS_OPEN})")
    if dry_run:
        split = f", and take {part_count} approvals" if part_count > 1 else ""
        say(f"Dry run: nothing was stored; it would last {_until(expires_at)}{split}")
