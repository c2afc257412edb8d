"""tamperline nodes: list, show and add. The group's other commands have modules of their own."""

import sys
from enum import StrEnum
from functools import partial
from itertools import chain
from typing import Annotated, Any

import typer

from tamperline.ids import uuid7
from tamperline.times import format_duration
from tamperline_cli import lookup, session
from tamperline_cli.domains import domain_lookup
from tamperline_cli.nodes import (
    coverage_commands,
    find_command,
    key_commands,
    node_lookup,
    retire_commands,
    token_commands,
)
from tamperline_cli.nodes.arguments import (
    NodeArgument,
    NodeDomain,
    ask_about_namesakes,
    existing,
    resolve,
    warn_of_namesakes,
)
from tamperline_cli.nodes.importing.command import import_nodes
from tamperline_cli.options import Domain, Limit, Yes, limited
from tamperline_cli.packages import summary
from tamperline_client import ApiError, models
from tamperline_terminal.options import Json
from tamperline_terminal.output import Columns, ago, escaped, say, short_time, show, show_rows

app = typer.Typer()
_FINDINGS: Columns[Any] = {"open": lambda node: node["open_findings"], "urgent": lambda node: node["urgent_findings"]}
_TERMINAL: Columns[Any] = {
    "name": lambda node: node.get("name"),
    "domain": lambda node: node["domain_slug"],
    "coverage": lambda node: node.get("coverage", node["state"]),  # it implies the state
    "last seen": lambda node: ago(node["last_seen_at"]) if "last_seen_at" in node else None,
    "last scan": lambda node: ago(node["last_scan_at"]) if "last_scan_at" in node else None,
    "signed": coverage_commands.share,
    **_FINDINGS,
    "version": lambda node: node.get("agent_version"),
    "key": lambda node: "yes" if node["has_key"] else "none",
    "handle": lambda node: lookup.handle(node["id"]),
}
_RETIRED_BECAUSE = {"left": "at its shutdown", "swept": "after its silence", "succeeded": "by its successor"}


class State(StrEnum):
    NEVER_SEEN = "never_seen"
    HEALTHY = "healthy"
    OVERDUE = "overdue"
    SILENT = "silent"
    RETIRED = "retired"


@app.command("list")
def list_nodes(
    domain: Domain = None,
    state: Annotated[State | None, typer.Option(help="Only the nodes in this state.")] = None,
    coverage: Annotated[coverage_commands.Kind | None, typer.Option(help="Only the nodes covered so.")] = None,
    search: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Only those with this in their name, or with this handle.")
    ] = None,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List the nodes that you can see: when each was last heard from and scanned, its coverage and its findings."""
    api = session.client()
    domain_id = domain and domain_lookup.domain_id(api, domain)
    matching = partial(
        api.nodes, domain_id=domain_id, state=state and state.value, coverage=coverage and coverage.value
    )
    found = matching(search=search, order="name")
    if search and (suffix := lookup.as_handle((lookup.as_uuid(search, "node") or "")[-12:] or search, "node")):
        by_handle = list(matching(id_suffix=suffix))
        found = chain(by_handle, (node for node in found if node["id"] not in {each["id"] for each in by_handle}))
    show_rows(
        limited(found, limit),
        {
            "id": lambda node: node["id"],
            "name": lambda node: node.get("name"),
            "key": lambda node: "yes" if node["has_key"] else "none",
            "domain": lambda node: node["domain_id"],
            "slug": lambda node: node["domain_slug"],
            "state": lambda node: node["state"],
            "last seen": lambda node: short_time(node.get("last_seen_at")),
            "version": lambda node: node.get("agent_version"),
            **_FINDINGS,
            "coverage": lambda node: node.get("coverage"),
            "last scan": lambda node: short_time(node.get("last_scan_at")),
            "policy": lambda node: node.get("policy_version"),
            "files": lambda node: node.get("files"),
            "signed files": lambda node: node.get("signed_files"),
        },
        terminal=_TERMINAL,
        narrow=_without("version", "key"),
        narrowest=_without("version", "key", "last seen", "open"),
        as_json=as_json,
        none="No nodes match."
        if state or coverage or search
        else "No nodes that you can see. A Domain's admin enrols one with `tamperline nodes add`.",
    )
    if sys.stdout.isatty() and not (as_json or state or coverage or search):
        counts = api.coverage(domain_id=domain_id)
        if counts["nodes"]:
            say(f"\n{coverage_commands.summary(counts)}")


def _without(*headings: str) -> Columns[Any]:
    return {heading: cell for heading, cell in _TERMINAL.items() if heading not in headings}


@app.command("show")
def show_node(host: NodeArgument, domain: NodeDomain = None, as_json: Json = False) -> None:
    """Show a node: its state, its last heartbeat and scan, its findings, its packages and latest upgrades."""
    api = session.client()
    node = api.node(resolve(api, host, domain, by_label=True))
    try:
        installed = summary.fetch(api, node)
        scanned = coverage_commands.latest_scan(api, node) if installed else {}  # both need the same role
    except ApiError:  # the node is worth seeing all the same
        show(node if as_json else _facts(node), as_json=as_json)
        raise
    in_words = _facts(node) | coverage_commands.facts_of_scan(scanned) | summary.facts(node, installed)
    show({**node, **scanned, **installed} if as_json else in_words, as_json=as_json)


def _facts(node: models.Node) -> dict[str, str]:
    lifetime, because = node.get("retire_after_seconds"), node.get("retired_because", "")
    facts = {
        "name": node.get("name"),
        "id": node["id"],
        "domain": node["domain_slug"],
        "state": node["state"],
        "last seen": short_time(node.get("last_seen_at")),
        "interval": format_duration(node["interval_seconds"]) if "interval_seconds" in node else None,
        "version": node.get("agent_version"),
        "key": "yes" if node["has_key"] else "none",
        "findings": f"{node['open_findings']} open ({node['urgent_findings']} urgent), "
        f"{node['acknowledged_findings']} acknowledged",
        "violations": ", ".join(f"{count} {status}" for status, count in node["violation_counts"].items()),
        "project": node["project_id"],
        "resource": node["resource_id"],
        "enrolled": short_time(node["created_at"]),
        "short-lived": f"until shutdown, or {format_duration(lifetime)} of silence" if lifetime else None,
        "succeeds": node.get("predecessor_id"),
        "retired": " ".join(filter(None, [short_time(node.get("retired_at")), _RETIRED_BECAUSE.get(because)])),
        "successor": node.get("successor_id"),
        "reappeared": short_time(node.get("reappeared_at")),
        **coverage_commands.facts(node),
    }
    return {name: value for name, value in facts.items() if value}


@app.command("add")
def add_node(
    name: str,
    domain: Annotated[str, typer.Option("--domain", "-d", metavar="SLUG|ID")],
    id_: Annotated[
        str | None, typer.Option("--id", help="Your own UUID; else one is made. Or a node's name or handle.")
    ] = None,
    project: Annotated[str | None, typer.Option(metavar="ID", help="By default the Domain's id.")] = None,
    resource: Annotated[str | None, typer.Option(metavar="ID", help="By default the node's id.")] = None,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Enrol a node, and print its id. With the --id of one that exists, rename it, and change only what is given."""
    api = session.client()
    domain_id = domain_lookup.domain_id(api, domain)
    node_id = node_lookup.node_id(api, id_, domain_id=domain_id, prefer="active") if id_ else str(uuid7())
    known = existing(api, node_id) if id_ else None
    project = project or (known["project_id"] if known else domain_id)
    resource = resource or (known["resource_id"] if known else node_id)
    is_named_so = known and known.get("name", "").lower() == name.lower()
    # A script that takes the id from standard output is not asked, even if it was started from a terminal.
    if sys.stdin.isatty() and sys.stdout.isatty() and not (yes or is_named_so):
        ask_about_namesakes(api, domain_id, name, node_id)
    node = api.put_node(node_id, domain_id=domain_id, project_id=project, resource_id=resource, name=name)
    show(node, as_json=True) if as_json else say(escaped(node["id"]))
    warn_of_namesakes(api, node)


app.command()(coverage_commands.coverage)
app.command()(coverage_commands.scans)
app.command()(find_command.find)
app.command("import")(import_nodes)
app.command("key")(key_commands.issue_key)
app.command("revoke-key")(key_commands.revoke_key)
app.command("retire")(retire_commands.retire)
app.command("reinstate")(retire_commands.reinstate)
app.command("delete")(retire_commands.delete)
app.add_typer(token_commands.app, name="tokens", help="Tokens with which hosts enrol themselves.", no_args_is_help=True)
