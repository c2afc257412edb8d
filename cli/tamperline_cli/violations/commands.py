"""tamperline violations"""

import io
import json
import sys
from collections.abc import Iterable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from tamperline import change_words
from tamperline_cli import lookup, session
from tamperline_cli.destinations import delivery_trouble
from tamperline_cli.options import Limit, limited
from tamperline_cli.packages import changed_files, summary
from tamperline_cli.people import names
from tamperline_cli.violations import decision_commands, details, filters, group_table, handles, urgency
from tamperline_cli.violations.filters import Status
from tamperline_client import Client, models, tabular
from tamperline_terminal import output_file
from tamperline_terminal.arguments import argument_text
from tamperline_terminal.errors import CommandError
from tamperline_terminal.options import Json
from tamperline_terminal.output import (
    Columns,
    brief_time,
    counted,
    escaped,
    say,
    short_time,
    show,
    show_rows,
    warn,
    with_progress,
)

app = typer.Typer()

Format = StrEnum("Format", ["csv", "ndjson", "ocsf"])
Order = StrEnum("Order", ["unusual", "recent"])
Each = Annotated[bool, typer.Option("--each", help="Reports: each counts by itself.")]
_SIDES = ("expected_attributes", "observed_attributes")
_ONLY_OF_FILES = (*_SIDES, "kind", "detected_by", "current")
_OF_PACKAGE = ("package", "package_version", "verdict")
_OF_FINDING = ("count", "first_seen", "last_seen", "recurred", "went_back", "current", "finding_id", "urgent")
_PIPED_FINDING: Columns[Any] = {
    "count": lambda row: row.get("count"),
    "first seen": lambda row: short_time(row.get("first_seen")),
    "last seen": lambda row: short_time(row.get("last_seen")),
    "note": lambda row: "RECURRED" if row.get("recurred") else None,
}


@app.command("list")
@filters.with_options
def list_(
    given: filters.Options,
    status: Status | None = None,
    each: Each = False,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List findings, newest first. A report and its repeats are one row."""
    api = session.client()
    wanted = filters.read(api, given, status, folds=not each)
    rows: Iterable[models.IntegrityViolationRow]
    rows = filters.with_hint_if_empty(api, wanted, limited(api.violations(**wanted), limit))
    terminal = narrow = None
    if sys.stdout.isatty() and not as_json:
        handles.remember_violations(rows := list(rows))
        terminal, narrow = _layouts(api, rows, wanted["domain_id"])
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
            **group_table.PIPED_CHANGE,
            **_PIPED_FINDING,
            **urgency.PIPED,
        },
        terminal=terminal,
        narrow=narrow,
        narrowest=narrow and urgency.without_reasons(narrow),
        as_json=as_json,
        none="No violations.",
    )
    group_table.say_reasons(map(group_table.reason_not_checked, rows), as_json=as_json)


def _layouts(
    api: Client, rows: list[models.IntegrityViolationRow], domain_id: str | None
) -> tuple[Columns[Any], Columns[Any]]:
    """The columns in full, and for a narrow terminal. Those about repeats take room only where there are any."""
    has_repeats = any(row.get("count", 1) > 1 for row in rows)
    heading, time = ("last seen", "last_seen") if has_repeats else ("detected", "detected_at")
    full: Columns[Any] = {
        "handle": lambda row: lookup.handle(row["id"]),
        "status": lambda row: row["status"],
        **group_table.domain_column(rows),
        "host": lambda row: row.get("node_name") or lookup.handle(row["node_id"]),
        "artifact": lambda row: row["artifact_id"],
        "change": lambda row: change_words.with_kind(row, group_table.brief_change(row)),
        **({"count": _PIPED_FINDING["count"]} if has_repeats else {}),
        heading: lambda row: short_time(row[time]),
        **({"note": urgency.marks} if any(map(urgency.marks, rows)) else {}),
    }
    shorten = group_table.host_shortener(api, domain_id)
    return full, {
        **full,
        "host": lambda row: shorten(row.get("node_name", "")) or lookup.handle(row["node_id"]),
        heading: lambda row: brief_time(row[time]),
    }


@app.command()
@filters.with_options
def groups(
    given: filters.Options,
    status: Status = Status.open,
    urgent: Annotated[bool, typer.Option("--urgent", help="Only what is urgent.")] = False,
    outliers: Annotated[bool, typer.Option("--outliers", help="Only what differs from most hosts.")] = False,
    privileges: Annotated[
        bool, typer.Option("--privileges", help="Only new setuid, setgid or capabilities. With --outliers, either.")
    ] = False,
    order: Annotated[Order, typer.Option(help="unusual puts the urgent first.")] = Order.unusual,
    each: Each = False,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List findings by incident. An outlier differs from what most nodes report.

    Hosts that made the same edit are one group. On a terminal, its changed lines follow the table.
    """
    api = session.client()
    wanted = filters.read(api, given, status, folds=not each)
    matching = api.groups(order=order, **wanted)
    if urgent:
        matching = (one for one in matching if one["urgent"])
    if outliers or privileges:
        matching = (one for one in matching if (outliers and one["outlier"]) or (privileges and one["gains_privilege"]))
    found = list(filters.with_hint_if_empty(api, wanted, limited(matching, limit)))
    none = f"No {status} violations{' of that sort' if urgent or outliers or privileges else ''}."
    if given.approval and status is Status.open:
        none += " For what the approval has cleared, pass --status resolved."
    group_table.show(api, found, domain_id=wanted["domain_id"], folded=not each, as_json=as_json, none=none)
    if sys.stdout.isatty() and not as_json:
        shown = {wanted["domain_id"]} if wanted["domain_id"] else {one["domain_id"] for one in found}
        delivery_trouble.warn_of(api, shown)


@app.command("show")
def show_(
    violation_id: Annotated[str, typer.Argument(metavar="ID|HANDLE")],
    limit: Annotated[int, typer.Option("--limit", "-L", min=0, help="At most so many files; 0 for all.")] = 50,
    as_json: Json = False,
) -> None:
    """Show a violation's evidence and history, who made the change, its lines, and what else that login changed.

    For a package, list the files behind it too.
    """
    handles.check_violation(violation_id)
    api = session.client()
    found = api.violation(handles.violation_ids(api, [violation_id])[0])
    files = None
    try:
        if _is_package(found):
            files = api.changed_files(found["domain_id"], violation_id=found["id"], limit=limit or None)
    finally:  # the evidence is worth seeing even if its files cannot be read
        behind = {"file_count": files["file_count"], "files": files["items"]} if files else {}
        show({**found, **behind}, as_json=True) if as_json else _show_evidence_and_history(found)
    if files and as_json:
        summary.warn_if_cut(files, of=files["file_count"])
    elif files:
        say(f"\n{counted(files['file_count'], 'file', 'files')} behind it:")
        changed_files.show(files, as_json=False)


def _show_evidence_and_history(found: models.IntegrityViolationDetail) -> None:
    facts = {name: value for name, value in names.with_hex_digests(found).items() if name not in details.MEMBERS}
    del facts["history"]
    facts.pop("last_decision", None)  # the history ends with it
    added: dict[str, str] = {name: facts.pop(name) for name in ("node_name", "domain_slug") if name in facts}
    if who := names.person(facts.pop("acknowledged_by", {})):
        added["acknowledged_by"] = who
    change = {name: facts.pop(name) for name in ("change", *_SIDES) if name in facts}
    finding = {name: facts.pop(name) for name in ("group_id", *_OF_FINDING) if name in facts}
    if facts.pop("urgent_reasons", None):
        finding["urgent_reasons"] = tabular.urgent_reasons(found)
    if sys.stdout.isatty():
        sides = {name: words for name in _SIDES if (words := _side_in_words(found, change.get(name, {})))}
        facts["kind"] = change_words.KINDS.get(found["kind"], found["kind"])
        lead = {"artifact_id": found["artifact_id"], "change": change_words.describe(found)}
        shown = added | lead | details.who_facts(found) | sides | _finding_in_words(found) | facts
        if change_words.is_about_scans(found.get("observed_attributes", {}).get("verdict")):
            shown = {name: value for name, value in shown.items() if name not in _ONLY_OF_FILES}
            shown["see also"] = f"`tamperline nodes scans {lookup.handle(found['node_id'])}`"
        show(shown, as_json=False)
    else:
        in_words = {"summary": change_words.describe(found)}
        show(facts | added | change | in_words | finding | details.who_facts(found), as_json=False)
    for step in found["history"]:
        line = f"{short_time(step['occurred_at'])} {step['to_status']} by {_decider(step)}"
        say(f"\n{escaped(line)}\n  {escaped(step['reason'])}")
    details.show_of_violation(found)


def _side_in_words(row: models.IntegrityViolationRow, side: Mapping[str, Any]) -> str:
    """Without what the words for the change have said of its package."""
    if _is_package(row):
        return ""
    return change_words.attributes({name: value for name, value in side.items() if name not in _OF_PACKAGE})


def _is_package(row: models.IntegrityViolationRow) -> bool:
    return change_words.is_package(row.get("observed_attributes", {}).get("verdict"))


def _finding_in_words(row: models.IntegrityViolationRow) -> dict[str, str]:
    if "urgent" not in row:
        return {"urgent": "not known, as its finding is missing; run `tamperline audit verify --evidence`"}
    words = {
        "urgent": f"YES: {tabular.urgent_reasons(row)}" if row["urgent"] else "no",
        "current": "yes: this host has reported nothing else for it since"
        if row["current"]
        else "no: this host has reported another value since",
    }
    if (count := row.get("count", 1)) > 1:
        words["reported"] = f"{count} times, from {short_time(row['first_seen'])} to {short_time(row['last_seen'])}"
    if row["recurred"]:
        words["recurred"] = "yes: this host reported it again after it was resolved, or after another value"
    if row["went_back"]:
        words["went_back"] = "yes: this host had left this value, and returned to it"
    return words


def _decider(step: models.Transition) -> str:
    if "approval_id" in step:
        return f"approval {lookup.handle(step['approval_id']) if sys.stdout.isatty() else step['approval_id']}"
    subject = step["subject"]
    id_, name = subject.get("identity_id_ref") or subject["pseudonym"], names.person(subject)
    return name if sys.stdout.isatty() and names.verified_email(subject) else f"{id_} {name}".strip()


@app.command()
@filters.with_options
def export(
    given: filters.Options,
    status: Status | None = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A file, or - for standard output.")] = None,
    format_: Annotated[Format | None, typer.Option("--format", help="By default CSV, or as --output ends.")] = None,
    repeats: Annotated[bool, typer.Option("--repeats", help="Findings: a report and its repeats are one row.")] = False,
) -> None:
    """Write every matching report, or with --repeats every finding, as CSV, as NDJSON, or as OCSF for a SIEM."""
    api = session.client()
    wanted = filters.read(api, given, status, folds=repeats)
    rows: Iterable[Mapping[str, object]] = filters.with_hint_if_empty(api, wanted, api.violations(**wanted))
    by_name = "ndjson" if output and output.suffix in (".ndjson", ".jsonl") else "csv"
    as_ = cast("tabular.Format", format_ or by_name)
    if output and not format_ and output.suffix in (".json", ".xlsx", ".xls"):
        warn(f"writing CSV, whatever {output.name} is called; --format ndjson gives JSON, one row a line")
    if output and output_file.is_stdout(output):
        output = None
    if output or not sys.stdout.isatty():
        rows = with_progress(rows, "Exporting")
    if output is None:
        tabular.write(map(_escaped, rows) if sys.stdout.isatty() else rows, tabular.VIOLATION_COLUMNS, sys.stdout, as_)
        sys.stdout.flush()
        return
    with output_file.writing(output) as raw:
        file = io.TextIOWrapper(raw, "utf-8", newline="")
        count = tabular.write(rows, tabular.VIOLATION_COLUMNS, file, as_)
        file.detach()
    if not output_file.is_inherited(output):
        warn(f"wrote {count} {'findings' if repeats else 'violations'} to {output}")


def _escaped(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _escaped(member) for name, member in value.items()}
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    return escaped(value) if isinstance(value, str) else value


@app.command()
def proof(
    violation_id: Annotated[str, typer.Argument(metavar="ID|HANDLE")],
    output: Annotated[Path, typer.Option("--output", "-o", help="A file, or - for standard output.")],
) -> None:
    """Write a signed proof of a violation and its history, for `audit verify-file`."""
    from tamperline_cli.audit import export_file, proof_file  # these load cryptography

    handles.check_violation(violation_id)
    api = session.client()
    (violation_id,) = handles.violation_ids(api, [violation_id])
    made = api.violation_proof(violation_id)
    raw = json.dumps(made, indent=2).encode() + b"\n"
    try:  # with its own key, which shows only that it arrived whole
        facts = proof_file.verify(raw, export_file.load_key(str(made.get("public_key")).encode()))
    except (proof_file.Changed, export_file.Inconclusive):
        raise CommandError("the proof was damaged on its way here, and nothing was written; try again") from None
    node_id, name = facts["report"]["node_id"], api.violation(violation_id).get("node_name")
    host = f"The proof names its host only by id: {node_id}" + (f" is {name}" if name else ", which has no name")
    with output_file.writing(output) as file:
        file.write(raw)
    if output_file.is_inherited(output):
        warn(host)
    else:
        say(escaped(f"Wrote the proof of violation {facts['violation']['id']} to {argument_text(str(output))}"))
        say(escaped(host))
    if (count := facts["report"]["violation_count"]) > 1:
        warn(f"the proof shows all {count} violations of that report, because they are hashed together")


app.command("ack")(decision_commands.acknowledge)
app.command()(decision_commands.resolve)
app.command()(decision_commands.reopen)
