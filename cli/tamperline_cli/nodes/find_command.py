"""tamperline nodes find"""

from typing import Annotated, Any

import typer

from tamperline.text import storable
from tamperline_cli import lookup, session
from tamperline_cli.domains import domain_lookup
from tamperline_cli.options import Limit
from tamperline_cli.packages.changed_files import observed
from tamperline_cli.packages.summary import warn_if_cut
from tamperline_cli.violations.filters import without_file_name
from tamperline_cli.violations.group_table import SHOWN_DIGITS
from tamperline_client import models
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import Columns, ago, counted, short_time, show_rows, warn


def find(
    domain: Annotated[str, typer.Option("--domain", "-d", metavar="SLUG|ID")],
    digest: Annotated[str | None, typer.Option(metavar="HEX|BASE64", help="A file's SHA-256.")] = None,
    path: Annotated[str | None, typer.Option("--path", metavar="PATH", help="A whole path.")] = None,
    package: Annotated[str | None, typer.Option(metavar="NAME", help="A package's whole name.")] = None,
    below: Annotated[str | None, typer.Option(metavar="VERSION", help="With --package: only lower versions.")] = None,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """Find the hosts that have a digest, a path or a package now. Retired ones are left out."""
    if [digest, path, package].count(None) != 2:
        raise CommandError("give one of --digest, --path and --package", Exit.UNCLEAR)
    if below and not package:
        raise CommandError("--below goes with --package", Exit.UNCLEAR)
    api = session.client()
    domain_id = domain_lookup.triaged_domain_id(api, domain)
    found = api.find_nodes(
        domain_id,
        digest=digest and without_file_name(digest.strip()),
        path=path and storable(path),
        package=package,
        below=below,
        limit=limit or None,
    )
    of_file: Columns[Any] = {
        "artifact": lambda each: each["path"],
        "observed": lambda each: observed(each, digits=SHOWN_DIGITS),
    }
    show_rows(
        sorted(found["items"], key=lambda each: (each.get("node_name", "").lower(), each["node_id"])),
        {
            "node": lambda each: each["node_id"],
            "host": lambda each: each.get("node_name"),
            "state": lambda each: each["node_state"],
            "reported": lambda each: short_time(each["reported_at"]),
            "package": lambda each: each.get("package"),
            "path": lambda each: each.get("path"),
            "observed": observed,
        },
        terminal={
            "host": lambda each: each.get("node_name") or lookup.handle(each["node_id"]),
            **({} if package else of_file),
            "package": lambda each: each.get("package"),
            "inventory": lambda each: ago(each["reported_at"]) + (", SILENT" if each["node_state"] == "silent" else ""),
        },
        as_json=as_json,
        none="No host's latest inventory has it." + ("" if package else " Inventories hold only watched paths."),
    )
    warn_if_cut(found)
    if path and "*" in path and not found["items"]:
        warn("the path is matched whole, and * is plain text")
    if below and ":" not in below:
        _warn_of_epoch(api.find_nodes(domain_id, package=package, limit=1), below)
    if count := found["nodes_without_inventory"]:
        warn(f"not searched: {counted(count, 'host that has', 'hosts that have')} sent no inventory")


def _warn_of_epoch(with_any_version: models.NodeMatches, below: str) -> None:
    """Advisories often leave the epoch out, and without it every host would seem to be patched."""
    for each in with_any_version["items"]:
        epoch, has_epoch, _ = each["package"].partition("=")[2].partition(":")
        if has_epoch:
            warn(f"{each['package']} has an epoch, so it is above {below}; you may mean --below {epoch}:{below}")
