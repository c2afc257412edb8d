"""tamperline packages"""

import shlex
import sys
from collections.abc import Iterable, Iterator
from enum import StrEnum
from typing import Annotated, Any

import typer

from tamperline_cli import lookup, session
from tamperline_cli.domains import domain_lookup
from tamperline_cli.nodes.arguments import NodeArgument, NodeDomain, resolve
from tamperline_cli.options import Domain, Limit, limited
from tamperline_cli.packages import changed_files, summary
from tamperline_cli.violations.filters import period
from tamperline_cli.violations.group_table import say_reasons, some_hosts
from tamperline_client import Client, models
from tamperline_terminal.errors import CommandError, Exit, NotFound
from tamperline_terminal.options import Json
from tamperline_terminal.output import Columns, brief_time, counted, escaped, say, short_time, show, show_rows, warn

app = typer.Typer()

State = StrEnum("State", ["verified", "pending", "unchecked", "findings"])
Result = StrEnum(
    "Result",
    [
        "verified",
        "differs",
        "installed",
        "removed",
        "downgraded",
        "pending",
        "unknown_version",
        "no_source",
        "unchecked",
    ],
)
Package = Annotated[str | None, typer.Option(metavar="NAME", help="Only this package. Or NAME:ARCH=VERSION.")]
Since = Annotated[str | None, typer.Option(metavar="DATE|TIME|AGE", help="Reported since then, such as 2h or 7d ago.")]
Until = Annotated[str | None, typer.Option(metavar="DATE|TIME|AGE", help="Reported up to then, inclusive.")]
_PACKAGE: Columns[Any] = {
    "name": lambda each: each.get("name"),
    "arch": lambda each: each.get("architecture"),
    "version": lambda each: each.get("version"),
}
_COUNTS: Columns[Any] = {
    "verified": lambda row: row.get("verified_count"),
    "generated": lambda row: row.get("generated_count"),
    "differing": lambda row: row.get("differing_count"),
}


@app.command("list")
def list_packages(
    host: NodeArgument,
    domain: NodeDomain = None,
    search: Annotated[str | None, typer.Option(metavar="TEXT", help="Only those with this in their name.")] = None,
    unchecked: Annotated[bool, typer.Option("--unchecked", help="Only those that could not be checked.")] = False,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List a host's packages, and whether each was checked against its signed manifest."""
    api = session.client()
    node = _node(api, host, domain)
    shown = "unchecked" if unchecked else None
    found = api.node_packages(node["domain_id"], node["id"], search=search, show=shown, limit=limit or None)
    if "reported_at" not in found:
        raise CommandError(f"the packages of {host} are {summary.NO_INVENTORY}")
    terminal: Columns[Any] = {**_PACKAGE, "check": lambda each: each["check"]}
    piped: Columns[Any] = {**terminal, "reason": lambda each: each.get("reason")}
    show_rows(found["items"], piped, terminal=terminal, as_json=as_json, none="No packages match.")
    say_reasons((each.get("reason") for each in found["items"]), as_json=as_json)
    summary.warn_if_cut(found)
    if sys.stdout.isatty() and not as_json:
        say(f"\nPackages: {summary.of_packages(found)}.")


@app.command()
def upgrades(
    host: Annotated[str | None, typer.Argument(metavar="[NODE]", help="Without it, all hosts of --domain.")] = None,
    domain: Domain = None,
    package: Package = None,
    result: Annotated[Result | None, typer.Option(metavar="WORD", help="Only packages with this result.")] = None,
    state: Annotated[State | None, typer.Option(help="Only upgrades that are so as a whole.")] = None,
    since: Since = None,
    until: Until = None,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List package changes, newest first, with how many of their files were verified, generated or differ."""
    api = session.client()
    node_id = None
    if host:
        node = _node(api, host, domain)
        domain_id, node_id = node["domain_id"], node["id"]
    elif domain:
        domain_id = domain_lookup.triaged_domain_id(api, domain)
    else:
        raise CommandError("name a node, or pass --domain", Exit.UNCLEAR)
    chosen = {"package": package, "result": result and result.value, "state": state and state.value}
    found = api.upgrades(domain_id, node_id=node_id, **chosen, **period(since, until))
    terminal: Columns[Any] = {
        "upgrade": lambda row: lookup.handle(row["upgrade_id"]),
        "when": lambda row: brief_time(row["reported_at"]),
        **({} if host else {"host": lambda row: row.get("node_name") or lookup.handle(row["node_id"])}),
        "name": lambda row: row.get("name") or f"({row['change']})",
        "version": _versions,
        "result": lambda row: row["result"],
    }
    rows = list(limited(_changes(found, is_whole=not (package or result)), limit))
    show_rows(
        rows,
        {
            "upgrade": lambda row: row["upgrade_id"],
            "reported": lambda row: short_time(row["reported_at"]),
            "node": lambda row: row["node_id"],
            "host": lambda row: row.get("node_name"),
            **_PACKAGE,
            "before": lambda row: row.get("previous_version"),
            "change": lambda row: row["change"],
            "result": lambda row: row["result"],
            **_COUNTS,
            "reason": lambda row: row.get("reason"),
        },
        terminal={**terminal, "note": _note},
        as_json=as_json,
        none="No upgrades match.",
    )
    say_reasons((row.get("reason") for row in rows), as_json=as_json)


def _changes(found: Iterable[models.Upgrade], *, is_whole: bool) -> Iterator[dict[str, Any]]:
    """A row for each package, and one for a first scan or for differences that none of these packages has."""
    for upgrade in found:
        shared: dict[str, Any] = {"upgrade_id": upgrade["id"]}
        shared |= {name: value for name, value in upgrade.items() if name in ("node_id", "node_name", "reported_at")}
        if (count := len(upgrade["packages"])) < upgrade["package_count"]:
            warn(f"upgrade {upgrade['id']} has too many packages; only the first {count} are given")
        others = upgrade["differing_count"] - sum(each["differing_count"] for each in upgrade["packages"])
        if is_whole and upgrade["first_scan"]:
            yield shared | {"change": "first scan", "result": upgrade["state"], "differing_count": others}
        elif is_whole and (others or not upgrade["packages"]):
            result = "differs" if others else upgrade["state"]
            yield shared | {"change": "other files", "result": result, "differing_count": others}
        yield from ({**shared, **each} for each in upgrade["packages"])


def _versions(row: dict[str, Any]) -> str | None:
    if "previous_version" in row:
        return f"{row['previous_version']} → {row['version']}"
    return f"{row['version']} {row['change']}" if "version" in row else None


def _note(row: dict[str, Any]) -> str:
    parts = (summary.of_files(row), "beside" in row and f"with {row['beside']}")
    return "; ".join(each for each in parts if each)


@app.command()
def files(
    host: NodeArgument,
    domain: NodeDomain = None,
    upgrade: Annotated[
        str | None, typer.Option(metavar="ID|HANDLE", help="By default the latest, or the latest with --package.")
    ] = None,
    package: Package = None,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List the files that an upgrade changed: each verified, generated, differing or unchecked."""
    api = session.client()
    node = _node(api, host, domain)
    ids = (each["id"] for each in api.upgrades(node["domain_id"], node_id=node["id"], package=package))
    if upgrade:
        ending = lookup.as_uuid(upgrade, "upgrade") or lookup.as_handle(upgrade, "upgrade")
        if not ending:
            raise CommandError(f"--upgrade {upgrade} is no id or handle", Exit.UNCLEAR)
        ids = (each for each in ids if each.endswith(ending))
    if not (upgrade_id := next(ids, None)):
        raise NotFound(f"{host} has had no such upgrade; see `tamperline packages upgrades {shlex.quote(host)}`")
    found = api.changed_files(node["domain_id"], upgrade_id=upgrade_id, package=package, limit=limit or None)
    changed_files.show(found, as_json=as_json)


@app.command()
def rollout(
    domain: Annotated[str, typer.Option("--domain", "-d", metavar="SLUG|ID")],
    since: Annotated[str | None, typer.Option(metavar="DATE|TIME|AGE", help="By default, a week before.")] = None,
    until: Until = None,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """Show which versions reached how many hosts, and whether they were verified. What needs a look comes first."""
    api = session.client()
    found = api.rollout(domain_lookup.triaged_domain_id(api, domain), **period(since, until))
    if found.get("incomplete"):
        warn(f"there were too many upgrades to read at once; for the earlier ones, pass --until {found['since']}")
    if len(found["versions"]) < found["version_count"]:
        warn(f"only the first {len(found['versions'])} of {found['version_count']} versions are given; try --since")
    versions = list(limited(found["versions"], limit))
    if as_json:
        show(found | {"versions": versions}, as_json=True)
        return
    outcome: Columns[Any] = {
        "change": lambda each: each["change"],
        "result": lambda each: each["result"],
        "nodes": lambda each: each["node_count"],
    }
    show_rows(
        versions,
        {**_PACKAGE, **outcome, "hosts": some_hosts},
        terminal={**_PACKAGE, **outcome, "hosts": lambda each: some_hosts(each, room=1)},
        as_json=False,
        none="No packages changed.",
    )
    if sys.stdout.isatty():
        say(
            f"\nFrom {short_time(found['since'])} to {short_time(found['until'])}, packages changed on "
            f"{counted(found['node_count'], 'host', 'hosts')}: {found['verified_node_count']} verified, "
            f"{found['pending_node_count']} pending, {found['findings_node_count']} with findings."
        )
        command = f"tamperline packages upgrades --domain {shlex.quote(domain)}"
        say(escaped(f"For the hosts: `{command}` with --package or --state."))


def _node(api: Client, host: str, domain: str | None) -> models.Node:
    return api.node(resolve(api, host, domain, by_label=True))
