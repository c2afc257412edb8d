"""tamperline violations ack, resolve and reopen"""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from tamperline.errors import Refusal
from tamperline.violations.lifecycle import Action, valid_reason
from tamperline_cli import lookup, session
from tamperline_cli.approvals import approval_lookup
from tamperline_cli.domains import domain_lookup
from tamperline_cli.options import Reason, Yes, confirm
from tamperline_cli.violations import deciding, filters, group_table, handles
from tamperline_cli.violations.deciding import MAX_IDS, Decision
from tamperline_client import ApiError, models, tabular
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import counted, warn

Ids = Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="Or handles.")]
Groups = Annotated[list[str] | None, typer.Option("--group", "-g", metavar="HANDLE", help="May be repeated.")]
IfMatch = Annotated[str | None, typer.Option(metavar="ETAG", help="Only this report, if unchanged since `show`.")]
Repeats = Annotated[
    bool, typer.Option("--repeats", help="Fail, rather than leave repeats that your role does not cover.")
]
Each = Annotated[bool, typer.Option("--each", help="Only the reports that are named, without their repeats.")]
Widespread = Annotated[
    bool,
    typer.Option(
        "--widespread", help="The groups of --domain that look like an upgrade of most hosts. Never an urgent one."
    ),
]
OfDomain = Annotated[str | None, typer.Option("--domain", "-d", metavar="SLUG|ID", help="For --widespread.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only list what --widespread would take.")]


def acknowledge(
    reason: Reason,
    ids: Ids = None,
    group_: Groups = None,
    widespread: Widespread = False,
    domain: OfDomain = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    repeats: Repeats = False,
    each: Each = False,
    if_match: IfMatch = None,
    as_json: Json = False,
) -> None:
    """Acknowledge open violations."""
    _check_choice(ids, group_, if_match, "--widespread", widespread)
    _check_widespread(widespread, domain, dry_run)
    decision = Decision(Action.ACKNOWLEDGE, _checked(reason), repeats=_covers_repeats(repeats, each, if_match))
    if domain:
        _decide_widespread(decision, domain, dry_run=dry_run, yes=yes, as_json=as_json)
    else:
        _decide_named(decision, ids, group_, if_match, as_json=as_json)


def resolve(
    reason: Reason,
    ids: Ids = None,
    group_: Groups = None,
    ack: Annotated[bool, typer.Option("--ack", help="First acknowledge those that are open.")] = False,
    widespread: Widespread = False,
    domain: OfDomain = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    repeats: Repeats = False,
    each: Each = False,
    if_match: IfMatch = None,
    as_json: Json = False,
) -> None:
    """Resolve acknowledged violations, or with --ack also open ones."""
    _check_choice(ids, group_, if_match, "--widespread", widespread)
    _check_widespread(widespread, domain, dry_run)
    covers_repeats = _covers_repeats(repeats, each, if_match)
    decision = Decision(Action.RESOLVE, _checked(reason), acknowledge=ack, repeats=covers_repeats)
    if domain:
        _decide_widespread(decision, domain, dry_run=dry_run, yes=yes, as_json=as_json)
    else:
        _decide_named(decision, ids, group_, if_match, as_json=as_json)


def reopen(
    reason: Reason,
    ids: Ids = None,
    group_: Groups = None,
    approval: filters.Approval = None,
    domain: Annotated[str | None, typer.Option("--domain", "-d", metavar="SLUG|ID", help="For --approval.")] = None,
    if_match: IfMatch = None,
    as_json: Json = False,
) -> None:
    """Reopen acknowledged or resolved violations."""
    _check_choice(ids, group_, if_match, "--approval", bool(approval))
    if domain and not approval:
        raise CommandError("--domain goes only with --approval", Exit.UNCLEAR)
    decision = Decision(Action.REOPEN, _checked(reason))
    if approval:
        _reopen_cleared(decision, approval, domain, as_json=as_json)
    else:
        _decide_named(decision, ids, group_, if_match, as_json=as_json)


def _check_choice(
    ids: list[str] | None, group_handles: list[str] | None, if_match: str | None, option: str, has_option: bool
) -> None:
    ids = ids or []
    for each in ids:
        handles.check_violation(each)
    if bool(ids) + bool(group_handles) + has_option != 1 or len(ids) > MAX_IDS or (if_match and len(ids) != 1):
        raise CommandError(
            f"give 1 to {MAX_IDS} ids or a --group or {option}; --if-match goes with one id", Exit.UNCLEAR
        )


def _check_widespread(widespread: bool, domain: str | None, dry_run: bool) -> None:
    if widespread and not domain:
        raise CommandError("--widespread needs a --domain", Exit.UNCLEAR)
    if not widespread and (domain or dry_run):
        raise CommandError(f"{'--domain' if domain else '--dry-run'} goes only with --widespread", Exit.UNCLEAR)


def _checked(reason: str) -> str:
    try:
        valid_reason(reason)
    except Refusal as refusal:
        raise CommandError(f"the {refusal.detail}", Exit.UNCLEAR) from None
    return reason


def _covers_repeats(repeats: bool, each: bool, if_match: str | None) -> deciding.Repeats:
    if repeats and if_match:
        raise CommandError("--if-match is about one report, so it does not go with --repeats", Exit.UNCLEAR)
    if repeats and each:
        raise CommandError("--repeats and --each exclude each other", Exit.UNCLEAR)
    if each or if_match:
        return "no"
    return "yes" if repeats else "if possible"


@contextmanager
def _listing_to_decide() -> Iterator[None]:
    """A refused list names the role viewer too, which would only get the caller as far as the next refusal."""
    try:
        yield
    except ApiError as error:
        if error.code != "permission_denied":
            raise
        detail = "this needs the role responder on the Domain"
        raise ApiError(error.code, detail, status=error.status, correlation_id=error.correlation_id) from None


def _decide_named(
    decision: Decision, texts: list[str] | None, group_handles: list[str] | None, if_match: str | None, *, as_json: bool
) -> None:
    api = session.client()
    with _listing_to_decide():
        ids = handles.violation_ids(api, texts or [], takes_group=True)
    if len(ids) == 1:
        deciding.one(api, decision, ids[0], if_match, as_json=as_json)
    elif ids:
        deciding.by_ids(api, decision, ids, as_json=as_json)
    else:
        groups = {handle: handles.group(handle) for handle in group_handles or ()}  # all are known, or none is sent
        if decision.repeats == "no" and decision.action is not Action.REOPEN:
            _check_stand_for_reports(groups)
        deciding.by_groups(api, decision, groups, as_json=as_json)


def _check_stand_for_reports(groups: dict[str, dict[str, str]]) -> None:
    if folded := [handle for handle, seen in groups.items() if seen.get("of") != "reports"]:
        raise CommandError(
            f"group {', '.join(folded)} stands for whole findings; for --each, list it with `violations groups --each`",
            Exit.UNCLEAR,
        )


def _decide_widespread(decision: Decision, domain: str, *, dry_run: bool, yes: bool, as_json: bool) -> None:
    api, folded = session.client(), decision.repeats != "no"
    with _listing_to_decide():
        domain_id = domain_lookup.triaged_domain_id(api, domain, role="responder")
        wanted = models.ViolationFilter(domain_id=domain_id, repeats="fold" if folded else None)
        found = [
            each for status in decision.sources for each in api.groups(order="unusual", **wanted | {"status": status})
        ]
    taken, left = [each for each in found if each["routine"]], [each for each in found if not each["routine"]]
    if dry_run or (taken and sys.stdout.isatty() and not as_json):
        none = "No group is widespread."
        group_table.show(api, taken, domain_id=domain_id, folded=folded, as_json=as_json, none=none)
    what = counted(sum(each["count"] for each in taken), "violation", "violations")
    what += f" in {counted(len(taken), 'group', 'groups')}"
    leaves = f", and leaves {counted(len(left), 'group', 'groups')}:" if left else ""
    warn(f"--widespread takes {what}{leaves}", _why_left(left))
    if dry_run:
        return
    if not taken:
        hint = "; to take open groups too, pass --ack" if decision.needs_acknowledged else ""
        raise CommandError(f"nothing changed{hint}")
    confirm(f"{decision.action.capitalize()} {what}?", yes=yes or not sys.stdin.isatty())  # reopening undoes it
    groups = {handles.group_handle(each): handles.as_remembered(each, folded=folded) for each in taken}
    deciding.by_groups(api, decision, groups, as_json=as_json)


def _why_left(groups: list[models.ViolationGroup]) -> list[str]:
    """Urgent groups by name, and the others by number."""
    urgent = [f"URGENT {each['artifact_id']}: {tabular.urgent_reasons(each)}" for each in groups if each["urgent"]]
    others = Counter(_why_not_routine(each) for each in groups if not each["urgent"])
    return [*urgent, *(f"{why}: {number}" for why, number in others.items())]


def _why_not_routine(group: models.ViolationGroup) -> str:
    if not group["widespread"]:
        return "now on too few of the Domain's hosts"
    return "the same edit, but in files that differ" if group_table.files_differ(group) else "more than new content"


def _reopen_cleared(decision: Decision, text: str, domain: str | None, *, as_json: bool) -> None:
    api = session.client()
    with _listing_to_decide():
        named = domain and domain_lookup.triaged_domain_id(api, domain, role="responder")
        approval = api.approval(*approval_lookup.find_in_own_domains(api, text, named))
        domain_id = named or domain_lookup.triaged_domain_id(api, approval["domain_id"], role="responder")
        cleared = api.violations(domain_id=domain_id, approval_id=approval["id"], status="resolved")
        ids = [  # but for those on which a person has decided since
            row["id"]
            for row in cleared
            if "last_decision" in row and row["last_decision"].get("approval_id") == approval["id"]
        ]
    handle = lookup.handle(approval["id"])
    if approval["state"] == "active":
        warn(f"approval {handle} is in force, and clears new reports; end that with `tamperline approvals withdraw`")
    if not ids:
        raise CommandError(f"nothing changed: no violation stands resolved by approval {handle}")
    deciding.by_ids(api, decision, ids, as_json=as_json)
