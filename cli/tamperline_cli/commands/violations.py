"""tamperline violations"""

import io
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import StrEnum
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import typer

from tamperline import change_words
from tamperline_cli import delivery_trouble, destination, group_table, listed, lookup, names, session
from tamperline_cli.commands import decisions
from tamperline_cli.commands import violation_filters as filters
from tamperline_cli.commands.options import Json, Limit, limited
from tamperline_cli.commands.violation_filters import Status
from tamperline_cli.decoding import argument_text
from tamperline_cli.errors import CommandError
from tamperline_cli.output import Columns, brief_time, escaped, say, short_time, show, show_rows, warn, with_progress
from tamperline_client import ApiError, Client, models, tabular

app = typer.Typer()

R = TypeVar("R")
Format = StrEnum("Format", ["csv", "ndjson", "ocsf"])
Order = StrEnum("Order", ["unusual", "recent"])
Fold = Annotated[bool, typer.Option("--repeats", help="Fold a host's repeats, as a terminal does by default.")]
Each = Annotated[bool, typer.Option("--each", help="Take every report by itself, as a pipe does by default.")]
_SIDES = ("expected_attributes", "observed_attributes")
_OF_FINDING = ("count", "first_seen", "last_seen", "recurred")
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
    repeats: Fold = False,
    each: Each = False,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List violations, newest first."""
    folds = filters.folds_repeats(repeats=repeats, each=each, as_json=as_json)
    api = session.client()
    wanted = filters.read(api, given, status)
    wanted["repeats"] = "fold" if repeats else None
    fetch = partial(api.violations, **wanted)
    rows: Iterable[models.IntegrityViolationRow]
    rows = limited(_preferring(fetch, repeats="fold" if folds and not repeats else None), limit)
    rows = filters.explaining_a_miss(api, wanted, rows)
    terminal = narrow = None
    if sys.stdout.isatty() and not as_json:
        listed.remember_violations(rows := list(rows))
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
            **(_PIPED_FINDING if folds else {}),
        },
        terminal=terminal,
        narrow=narrow,
        as_json=as_json,
        none="No violations.",
    )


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
        "change": lambda row: change_words.with_kind(row, change_words.describe(row)),
        **({"count": _PIPED_FINDING["count"]} if has_repeats else {}),
        heading: lambda row: short_time(row[time]),
        **({"note": _PIPED_FINDING["note"]} if any(row.get("recurred") for row in rows) else {}),
    }
    shorten = group_table.shortener(api, domain_id)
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
    outliers: Annotated[bool, typer.Option("--outliers", help="Only what differs from most hosts.")] = False,
    privileges: Annotated[
        bool, typer.Option("--privileges", help="Only new setuid, setgid or capabilities. With --outliers, either.")
    ] = False,
    order: Annotated[Order | None, typer.Option(help="By default unusual on a terminal, else recent.")] = None,
    repeats: Fold = False,
    each: Each = False,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List violations by incident. An outlier differs from what most nodes report."""
    folds = filters.folds_repeats(repeats=repeats, each=each, as_json=as_json)
    for_a_person = sys.stdout.isatty() and not as_json
    api = session.client()
    wanted = filters.read(api, given, status)
    fold = "fold" if folds and status is Status.open else None
    wanted["repeats"] = fold if repeats else None
    matching = _preferring(
        partial(api.groups, order=order, **wanted),
        repeats=None if repeats else fold,
        order=Order.unusual if for_a_person and not order else None,
    )
    if outliers or privileges:
        matching = (one for one in matching if (outliers and one["outlier"]) or (privileges and _gains_privilege(one)))
    found = list(filters.explaining_a_miss(api, wanted, limited(matching, limit)))
    none = f"No {status} violations{' of that sort' if outliers or privileges else ''}."
    if given.approval and status is Status.open:
        none += " For what the approval has cleared, pass --status resolved."
    group_table.show(api, found, domain_id=wanted["domain_id"], as_json=as_json, none=none)
    if for_a_person:
        shown = {wanted["domain_id"]} if wanted["domain_id"] else {one["domain_id"] for one in found}
        delivery_trouble.warn_of(api, shown)


def _preferring(fetch: Callable[..., Iterator[R]], **preferences: str | None) -> Iterator[R]:
    """What a terminal only implies must not keep anyone from seeing the list.

    An older service knows none of it, and none ranks a very long list. So preferences are dropped, the last first.
    """
    wished = {name: value for name, value in preferences.items() if value}
    asked = dict(wished)
    while True:
        rows = fetch(**asked)
        try:
            first = list(islice(rows, 1))
        except ApiError as error:
            if error.code != "invalid_filter" or not asked:
                raise
            asked.popitem()
        else:
            if "order" in wished and "order" not in asked:
                warn("the service cannot put the unusual first here, so the most recent are; try --outliers")
            return chain(first, rows)


def _gains_privilege(group: models.ViolationGroup) -> bool:
    if "gains_privilege" not in group:
        raise CommandError("this service is too old to tell which groups have new privileges")
    return group["gains_privilege"]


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
    finding = {name: facts.pop(name) for name in ("group_id", *_OF_FINDING) if name in facts}
    if sys.stdout.isatty():
        sides = {name: change_words.attributes(change[name]) for name in _SIDES if name in change}
        facts["kind"] = change_words.KINDS.get(found["kind"], found["kind"])
        lead = {"artifact_id": found["artifact_id"], "change": change_words.describe(found)}
        show(added | lead | sides | _repeats_in_words(found) | facts, as_json=False)
    else:
        show(facts | added | change | {"summary": change_words.describe(found)} | finding, as_json=False)
    for step in found["history"]:
        line = f"{short_time(step['occurred_at'])} {step['to_status']} by {_decider(step)}"
        say(f"\n{escaped(line)}\n  {escaped(step['reason'])}")


def _repeats_in_words(row: models.IntegrityViolationRow) -> dict[str, str]:
    words = {}
    if (count := row.get("count", 1)) > 1:
        words["reported"] = f"{count} times, from {short_time(row['first_seen'])} to {short_time(row['last_seen'])}"
    if row.get("recurred"):
        words["recurred"] = "yes: this host reported it again after it was resolved"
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
) -> None:
    """Write every matching violation as CSV, as NDJSON, or as OCSF for a SIEM."""
    api = session.client()
    wanted = filters.read(api, given, status)
    rows: Iterable[Mapping[str, object]] = filters.explaining_a_miss(api, wanted, api.violations(**wanted))
    by_name = "ndjson" if output and output.suffix in (".ndjson", ".jsonl") else "csv"
    as_ = cast("tabular.Format", format_ or by_name)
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


@app.command()
def proof(
    violation_id: Annotated[str, typer.Argument(metavar="ID|HANDLE")],
    output: Annotated[Path, typer.Option("--output", "-o", help="A file, or - for standard output.")],
) -> None:
    """Write a signed proof of a violation and its history, for `audit verify-file`."""
    from tamperline_cli import export_file, proof_file  # loads cryptography

    listed.check_violation(violation_id)
    api = session.client()
    (violation_id,) = listed.violation_ids(api, [violation_id])
    made = api.violation_proof(violation_id)
    raw = json.dumps(made, indent=2).encode() + b"\n"
    try:  # with its own key, which shows only that it arrived whole
        facts = proof_file.verify(raw, export_file.load_key(str(made.get("public_key")).encode()))
    except (proof_file.Changed, export_file.Inconclusive):
        raise CommandError("the proof was damaged on its way here, and nothing was written; try again") from None
    node_id, name = facts["report"]["node_id"], api.violation(violation_id).get("node_name")
    host = f"The proof names its host only by id: {node_id}" + (f" is {name}" if name else ", which has no name")
    with destination.writing(output) as file:
        file.write(raw)
    if destination.is_inherited(output):
        warn(host)
    else:
        say(escaped(f"Wrote the proof of violation {facts['violation']['id']} to {argument_text(str(output))}"))
        say(escaped(host))
    if (count := facts["report"]["violation_count"]) > 1:
        warn(f"the proof shows all {count} violations of that report, because they are hashed together")


app.command("ack")(decisions.acknowledge)
app.command()(decisions.resolve)
app.command()(decisions.reopen)
