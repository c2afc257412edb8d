"""tamperline violations"""

import io
import sys
from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from tamperline import change_words
from tamperline_cli import destination, listed, lookup, names, session
from tamperline_cli.commands import decisions
from tamperline_cli.commands import violation_filters as filters
from tamperline_cli.commands.options import Domain, Json, Limit, limited
from tamperline_cli.commands.violation_filters import (
    ArtifactPath,
    Digest,
    Group,
    Node,
    OfChange,
    OfKind,
    Project,
    Since,
    Status,
    Until,
)
from tamperline_cli.output import (
    Columns,
    ago,
    brief_time,
    escaped,
    say,
    short_time,
    show,
    show_rows,
    warn,
    with_progress,
)
from tamperline_client import Client, TamperlineError, models, tabular

app = typer.Typer()

Format = StrEnum("Format", ["csv", "ndjson"])
_SIDES = ("expected_attributes", "observed_attributes")
_MOST_HOSTS = 3  # of a group, in a list
_ROOM_FOR_HOSTS = 22  # on a terminal
_PIPED_CHANGE: Columns[Any] = {"change": lambda each: each.get("change"), "summary": change_words.describe}


def _domain_column(rows: Iterable[Mapping[str, Any]]) -> Columns[Any]:
    """For a terminal, which has no room to repeat one Domain in every row."""
    if len({row["domain_id"] for row in rows}) < 2:
        return {}
    return {"domain": lambda row: row.get("domain_slug") or lookup.handle(row["domain_id"])}


def _shortener(api: Client, domain_id: str | None) -> Callable[[str], str]:
    """For a host's name: its first label, if `--node` takes that. The service is asked only if it could matter."""

    @cache
    def short_names() -> dict[str, str]:
        try:
            return lookup.short_names(api, domain_id)
        except TamperlineError:
            return {}

    return lambda name: short_names().get(name, name) if "." in name else name


@app.command("list")
def list_(
    domain: Domain = None,
    project: Project = None,
    node: Node = None,
    kind: OfKind = None,
    change: OfChange = None,
    status: Status | None = None,
    group_: Group = None,
    path: ArtifactPath = None,
    digest: Digest = None,
    since: Since = None,
    until: Until = None,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List violations, newest first."""
    api = session.client()
    wanted = filters.read(
        api,
        domain=domain,
        project=project,
        node=node,
        kind=kind,
        change=change,
        status=status,
        group=group_,
        path=path,
        digest=digest,
        since=since,
        until=until,
    )
    rows: Iterable[models.IntegrityViolationRow] = limited(api.violations(**wanted), limit)
    rows = filters.explaining_a_miss(api, wanted, rows)
    domains: Columns[Any] = {}
    if sys.stdout.isatty() and not as_json:
        listed.remember_violations(rows := list(rows))
        domains = _domain_column(rows)
    terminal: Columns[Any] = {
        "handle": lambda row: lookup.handle(row["id"]),
        "status": lambda row: row["status"],
        **domains,
        "host": lambda row: row.get("node_name") or lookup.handle(row["node_id"]),
        "artifact": lambda row: row["artifact_id"],
        "change": lambda row: change_words.with_kind(row, change_words.describe(row)),
        "detected": lambda row: short_time(row["detected_at"]),
    }
    shorten = _shortener(api, wanted["domain_id"])
    show_rows(
        rows,
        {
            "id": lambda row: row["id"],
            "status": lambda row: row["status"],
            "kind": lambda row: row["kind"],
            "artifact": lambda row: row["artifact_id"],
            "detected": lambda row: short_time(row["detected_at"]),
            "node": lambda row: row["node_id"],
            "host": lambda row: row.get("node_name"),
            "domain": lambda row: row.get("domain_slug"),
            **_PIPED_CHANGE,
        },
        terminal=terminal,
        narrow={
            **terminal,
            "host": lambda row: shorten(row.get("node_name", "")) or lookup.handle(row["node_id"]),
            "detected": lambda row: brief_time(row["detected_at"]),
        },
        as_json=as_json,
        none="No violations.",
    )


@app.command()
def groups(
    domain: Domain = None,
    project: Project = None,
    node: Node = None,
    kind: OfKind = None,
    change: OfChange = None,
    status: Status = Status.open,
    path: ArtifactPath = None,
    digest: Digest = None,
    since: Since = None,
    until: Until = None,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List violations by incident. An outlier differs from what most nodes report."""
    api = session.client()
    wanted = filters.read(
        api,
        domain=domain,
        project=project,
        node=node,
        kind=kind,
        change=change,
        status=status,
        path=path,
        digest=digest,
        since=since,
        until=until,
    )
    found = list(filters.explaining_a_miss(api, wanted, limited(api.groups(**wanted), limit)))
    listed.remember_groups(found)
    rows: list[Any] = [{"handle": listed.group_handle(each), **each} for each in found]
    incident: Columns[Any] = {
        "artifact": lambda each: each["artifact_id"],
        "observed": lambda each: filters.observed(each)[: filters.SHOWN_DIGITS],
        "count": lambda each: each["count"],
    }
    note: Columns[Any] = {"note": lambda each: "OUTLIER" if each["outlier"] else None}
    terminal: Columns[Any] = {
        "handle": lambda each: each["handle"],
        **_domain_column(found),
        **incident,
        "observed": _observed_change,
        "hosts": lambda each: _hosts(each, room=_ROOM_FOR_HOSTS),
        "last seen": lambda each: ago(each["last_seen"]),
    }
    shorten = _shortener(api, wanted["domain_id"])
    show_rows(
        rows,
        {
            "handle": lambda each: each["handle"],
            **incident,
            "nodes": lambda each: each["node_count"],
            "last seen": lambda each: short_time(each["last_seen"]),
            **note,
            "domain": lambda each: each.get("domain_slug"),
            "hosts": _hosts,
            **_PIPED_CHANGE,
        },
        terminal={**terminal, **note},
        narrow={
            **terminal,
            "hosts": lambda each: _hosts(each, room=1, shorten=shorten),
            **(note if any(each["outlier"] for each in found) else {}),
        },
        as_json=as_json,
        none=f"No {status} violations.",
    )


def _observed_change(group: models.ViolationGroup) -> str:
    """The digest alone stands for a plain change of content."""
    digest = filters.observed(group)[: filters.SHOWN_DIGITS]
    if digest and change_words.describe(group) == change_words.CONTENT:
        return digest
    return change_words.describe(group, digest=digest)


def _hosts(group: models.ViolationGroup, *, room: int | None = None, shorten: Callable[[str], str] = str) -> str:
    shown = [
        shorten(node.get("name", "")) or lookup.handle(node["id"]) for node in group.get("nodes", [])[:_MOST_HOSTS]
    ]
    while room and len(shown) > 1 and len(", ".join(shown)) > room:
        shown.pop()
    more = group["node_count"] - len(shown)
    return ", ".join(shown) + (f" +{more}" if more > 0 else "")


@app.command("show")
def show_(violation_id: Annotated[str, typer.Argument(metavar="ID|HANDLE")], as_json: Json = False) -> None:
    """Show a violation's evidence and history."""
    listed.check_violation(violation_id)
    api = session.client()
    found = api.violation(listed.violation_ids(api, [violation_id])[0])
    if as_json:
        show(found, as_json=True)
        return
    facts = names.with_hex_digests(found)
    del facts["history"]
    facts.pop("last_decision", None)  # the history ends with it
    added: dict[str, str] = {name: facts.pop(name) for name in ("node_name", "domain_slug") if name in facts}
    if who := names.person(facts.pop("acknowledged_by", {})):
        added["acknowledged_by"] = who
    change = {name: facts.pop(name) for name in ("change", *_SIDES) if name in facts}
    if sys.stdout.isatty():
        sides = {name: change_words.attributes(change[name]) for name in _SIDES if name in change}
        facts["kind"] = change_words.KINDS.get(found["kind"], found["kind"])
        lead = {"artifact_id": found["artifact_id"], "change": change_words.describe(found)}
        show(added | lead | sides | facts, as_json=False)
    else:
        show(facts | added | change | {"summary": change_words.describe(found)}, as_json=False)
    for step in found["history"]:
        line = f"{short_time(step['occurred_at'])} {step['to_status']} by {_decider(step['subject'])}"
        say(f"\n{escaped(line)}\n  {escaped(step['reason'])}")


def _decider(subject: models.AuditSubject) -> str:
    id_, name = subject.get("identity_id_ref") or subject["pseudonym"], names.person(subject)
    return name if sys.stdout.isatty() and names.verified_email(subject) else f"{id_} {name}".strip()


@app.command()
def export(
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A file, or - for standard output.")] = None,
    format_: Annotated[Format | None, typer.Option("--format", help="By default CSV, or as --output ends.")] = None,
    domain: Domain = None,
    project: Project = None,
    node: Node = None,
    kind: OfKind = None,
    change: OfChange = None,
    status: Status | None = None,
    group_: Group = None,
    path: ArtifactPath = None,
    digest: Digest = None,
    since: Since = None,
    until: Until = None,
) -> None:
    """Write every matching violation as CSV or NDJSON."""
    api = session.client()
    wanted = filters.read(
        api,
        domain=domain,
        project=project,
        node=node,
        kind=kind,
        change=change,
        status=status,
        group=group_,
        path=path,
        digest=digest,
        since=since,
        until=until,
    )
    rows: Iterable[Mapping[str, object]] = filters.explaining_a_miss(api, wanted, api.violations(**wanted))
    by_name = "ndjson" if output and output.suffix in (".ndjson", ".jsonl") else "csv"
    as_: tabular.Format = "ndjson" if (format_ or by_name) == "ndjson" else "csv"
    if output and not format_ and output.suffix in (".json", ".xlsx", ".xls"):
        warn(f"writing CSV, whatever {output.name} is called; --format ndjson gives JSON, one row a line")
    if output and destination.is_stdout(output):
        output = None
    if output or not sys.stdout.isatty():
        rows = with_progress(rows, "Exporting")
    if output is None:
        tabular.write(map(_escaped, rows) if sys.stdout.isatty() else rows, tabular.VIOLATION_COLUMNS, sys.stdout, as_)
        sys.stdout.flush()
        return
    with destination.writing(output) as raw:
        file = io.TextIOWrapper(raw, "utf-8", newline="")
        count = tabular.write(rows, tabular.VIOLATION_COLUMNS, file, as_)
        file.detach()
    if not destination.is_inherited(output):
        warn(f"wrote {count} violations to {output}")


def _escaped(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _escaped(member) for name, member in value.items()}
    return escaped(value) if isinstance(value, str) else value


decisions.add(app, "ack", "acknowledge", "Acknowledge open violations.")
decisions.add(app, "resolve", "resolve", "Resolve acknowledged violations.")
decisions.add(app, "reopen", "reopen", "Reopen acknowledged or resolved violations.")
