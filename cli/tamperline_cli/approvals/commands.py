"""tamperline approvals"""

import sys
from enum import StrEnum
from heapq import merge
from typing import Annotated, Any

import typer

from tamperline_cli import lookup, session
from tamperline_cli.approvals import add_command, approval_lookup
from tamperline_cli.options import Domain, Limit, limited
from tamperline_cli.people import names
from tamperline_client import Client, TamperlineError, models, tabular
from tamperline_terminal.options import Json
from tamperline_terminal.output import Columns, counted, escaped, say, short_time, show, show_rows, some, warn

app = typer.Typer()
app.command("add")(add_command.add)

State = StrEnum("State", ["active", "expired", "withdrawn"])


@app.command("list")
def list_(
    domain: Domain = None,
    state: State | None = None,
    search: Annotated[str | None, typer.Option(help="A part of a reason or a path, or a digest's start.")] = None,
    unbounded: Annotated[bool, typer.Option("--unbounded", help="Only those with no path or no end.")] = False,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List approvals, newest first."""
    api = session.client()
    slugs = approval_lookup.domain_slugs(api, domain)
    wanted = models.ApprovalFilter(state=state and state.value, search=search)
    lists = [approval_lookup.list_visible(api, each, is_named=bool(domain), **wanted) for each in slugs]
    columns: Columns[Any] = {
        "domain": lambda each: slugs[each["domain_id"]],
        "state": lambda each: each["state"],
        "artifacts": lambda each: each["artifact_count"],
        "created": lambda each: short_time(each["created_at"]),
        "expires": lambda each: short_time(each.get("expires_at")),
        "reason": lambda each: each["reason"],
    }
    terminal = {
        "handle": lambda each: lookup.handle(each["id"]),
        **columns,
        "artifacts": lambda each: f"{each['artifact_count']}{' at ANY path' if each['any_path'] else ''}",
        "expires": lambda each: short_time(each.get("expires_at")) or "NEVER",
    }
    if len(slugs) == 1:
        del terminal["domain"]
    found = merge(*lists, key=lambda each: each["created_at"], reverse=True)
    show_rows(
        limited((each for each in found if not unbounded or each["any_path"] or "expires_at" not in each), limit),
        {"id": lambda each: each["id"], **columns, "paths": lambda each: "any" if each["any_path"] else None},
        terminal=terminal,
        narrow={name: get for name, get in terminal.items() if name != "created"},
        as_json=as_json,
        none=f"No {f'{state} ' if state else ''}approvals{' without a path or an end' if unbounded else ''}"
        + (" match." if search else "."),
    )


@app.command("show")
def show_(
    approval: Annotated[str, typer.Argument(metavar="ID|HANDLE")],
    domain: Domain = None,
    artifacts: Annotated[bool, typer.Option("--artifacts", help="List its digests and paths instead.")] = False,
    as_json: Json = False,
) -> None:
    """Show an approval, and how much it has cleared."""
    api = session.client()
    slugs = approval_lookup.domain_slugs(api, domain)
    domain_id, approval_id = approval_lookup.find(api, slugs, approval, is_named=bool(domain))
    if artifacts:
        columns: Columns[Any] = {
            "digest": lambda each: each.get("fingerprint") or tabular.hex_digest(each["checksum"]),
            "artifact": lambda each: each.get("artifact_id"),
        }
        terminal = {**columns, "artifact": lambda each: each.get("artifact_id", "(any path)")}
        show_rows(api.approved_artifacts(domain_id, approval_id), columns, terminal=terminal, as_json=as_json, none="")
        return
    found = api.approval(domain_id, approval_id)
    if as_json:
        show(found, as_json=True)
        return
    facts: dict[str, Any] = {"id": approval_id, "domain": slugs[domain_id]} | dict(found)
    del facts["domain_id"]
    facts.pop("paths", None)  # only a sample; --artifacts lists them
    if "packages" in found:
        facts["packages"] = " ".join(found["packages"])
    for name in ("created_by", "withdrawn_by"):
        if who := facts.get(name):
            facts[name] = f"{who.get('identity_id_ref') or who['pseudonym']} {names.person(who)}".strip()
    show(facts, as_json=False)
    if sys.stdout.isatty():
        say(f"\n{_cleared(found)}")


@app.command()
def withdraw(
    approvals: Annotated[list[str], typer.Argument(metavar="ID|HANDLE...")],
    domain: Domain = None,
    as_json: Json = False,
) -> None:
    """Stop approvals from clearing more violations. What they have cleared stays resolved."""
    api = session.client()
    slugs = approval_lookup.domain_slugs(api, domain)
    # All are known, or none is withdrawn.
    wanted = list(dict.fromkeys(approval_lookup.find(api, slugs, each, is_named=bool(domain)) for each in approvals))
    done: list[models.Approval] = []
    try:
        for domain_id, approval_id in wanted:
            approval, changed = api.withdraw_approval(domain_id, approval_id)
            done.append(approval)
            if not as_json:
                say(f"Approval {lookup.handle(approval_id)} {'is withdrawn' if changed else 'was withdrawn already'}")
    except TamperlineError:
        if done:
            warn("stopped before the end; these may still be in force:", some([id_ for _, id_ in wanted[len(done) :]]))
        raise
    finally:
        if as_json and done:
            show_rows(done, {}, as_json=True, none="")
    for approval in done:
        if approval["cleared_count"] and not as_json:
            say(_cleared(approval, with_reopening=True))
    _warn_of_others(api, done)


def _cleared(approval: models.Approval, *, with_reopening: bool = False) -> str:
    handle, count = lookup.handle(approval["id"]), approval["cleared_count"]
    command = f"tamperline violations list --approval {approval['id']}"
    violations = counted(count, "violation", "violations")
    if not with_reopening:
        return escaped(f"It has cleared {violations}. To list them: {command}")
    reopen = f"tamperline violations reopen --approval {handle} -r WHY"
    return escaped(f"What {handle} has cleared stays resolved: {violations}. To reopen:") + f"\n  {escaped(reopen)}"


def _warn_of_others(api: Client, withdrawn: list[models.Approval]) -> None:
    """Whoever withdraws a digest expects it to count no longer, and may not know of the rest of a split approval."""
    overlapping = {id_ for each in withdrawn for id_ in each["overlapping"]} - {each["id"] for each in withdrawn}
    if overlapping:
        warn("these approvals are still in force, and have some of the same digests:", some(sorted(overlapping)))
    releases = {(each["domain_id"], each["reason"]) for each in withdrawn}
    if alike := [
        each["id"]
        for domain_id in sorted({domain_id for domain_id, _ in releases})
        for each in api.approvals(domain_id, state="active")
        if (domain_id, each["reason"]) in releases and each["id"] not in overlapping
    ]:
        warn("these approvals are still in force, and have the same reason:", some(alike))
