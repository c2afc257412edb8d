"""tamperline nodes coverage and nodes scans, and the words that `nodes list` and `nodes show` have for both."""

from collections.abc import Iterator, Mapping
from enum import StrEnum
from typing import Any

from tamperline.times import format_duration
from tamperline_cli import session
from tamperline_cli.domains import domain_lookup
from tamperline_cli.nodes.arguments import NodeArgument, NodeDomain, resolve
from tamperline_cli.options import Domain, Limit
from tamperline_cli.packages.summary import warn_if_cut
from tamperline_client import Client, models
from tamperline_terminal.options import Json
from tamperline_terminal.output import Columns, counted, short_time, show, show_rows, warn

_KINDS = {
    "checked": "checked in time",
    "old_policy": "on an old policy",
    "overdue": "overdue",
    "silent": "silent",
    "never_scanned": "never scanned",
    "no_records": "sending no scan records",
}
Kind = StrEnum("Kind", list(_KINDS))  # type: ignore[misc]
_OWES_COMPARISON = "its baseline was lost or changed, and it has not yet compared with the state that the service holds"


def coverage(domain: Domain = None, as_json: Json = False) -> None:
    """Count the nodes by how well they are covered, and the files that a signature vouches for."""
    api = session.client()
    found: Mapping[str, Any] = api.coverage(domain_id=domain and domain_lookup.domain_id(api, domain))
    in_words = {name: found[name] for name in ("nodes", *_KINDS)} | {"signed": _signed_in_fleet(found)}
    show(found if as_json else in_words, as_json=as_json)


def scans(host: NodeArgument, domain: NodeDomain = None, limit: Limit = 50, as_json: Json = False) -> None:
    """List a node's scans, newest first: when, under which policy, and of how many files."""
    api = session.client()
    node = api.node(resolve(api, host, domain, by_label=True))
    found = api.node_scans(node["domain_id"], node["id"], limit=limit or None)
    if as_json:
        show(found, as_json=True)
        return
    setups = found["setups"]
    columns: Columns[models.Scan] = {
        "finished": lambda scan: short_time(scan["finished_at"]),
        "outcome": lambda scan: scan["outcome"],
        "policy": lambda scan: setups[scan["setup"]]["policy_version"],
        "local paths": lambda scan: sum(len(each["watches"]) for each in setups[scan["setup"]]["local"]["groups"]),
        "files": lambda scan: scan["files"],
        "unreadable": lambda scan: scan["unreadable"],
        "changed": lambda scan: scan["changed"],
        "scans": lambda scan: scan["scans"],
    }
    show_rows(found["items"], columns, as_json=False, none="It has sent no record of a scan.")
    warn_if_cut(found)
    if found["owes_comparison"]:
        warn(_OWES_COMPARISON)


def summary(found: Mapping[str, Any]) -> str:
    """Two lines, for below the list."""
    kinds = ", ".join(f"{found[kind]} {words}" for kind, words in _KINDS.items() if found[kind] or kind == "checked")
    return f"{counted(found['nodes'], 'node', 'nodes')} in use: {kinds}\nSigned: {_signed_in_fleet(found)}"


def share(counts: Mapping[str, Any]) -> str | None:
    """Rounded down, so that 100% means all."""
    if not counts.get("files"):
        return None
    percent = 100 * counts["signed_files"] // counts["files"]
    return "<1%" if counts["signed_files"] and not percent else f"{percent}%"


def _signed(counts: Mapping[str, Any]) -> str:
    return f"{part} of {counts['files']:,} files" if (part := share(counts)) else "not known"


def _signed_in_fleet(found: Mapping[str, Any]) -> str:
    left_out = found["uncounted_nodes"] if found["files"] else 0
    return _signed(found) + (f"; not known for {counted(left_out, 'node', 'nodes')}" if left_out else "")


def facts(node: models.Node) -> dict[str, str | None]:
    """The lines that `nodes show` has for anyone who may see the node."""
    if "coverage" not in node:
        return {"last scan": short_time(node.get("last_scan_at"))}
    version = node.get("policy_version")
    return {
        "coverage": _KINDS[node["coverage"]],
        "last scan": short_time(node.get("last_scan_at")),
        "policy": None if version is None else f"version {version}" if version else "none of the Domain's",
        "signed": _signed(node),
    }


def latest_scan(api: Client, node: models.Node) -> dict[str, Any]:
    """The member `last_scan`, with its setup. A scan with another baseline, or from another machine, is passed over."""
    if "last_scan_at" not in node:
        return {}
    found = api.node_scans(node["domain_id"], node["id"], limit=200)
    scan = next((each for each in found["items"] if each["outcome"] not in ("side", "other_machine")), None)
    owed = {"owes_comparison": found["owes_comparison"]}
    return {"last_scan": {**scan, "setup": found["setups"][scan["setup"]], **owed}} if scan else {}


def facts_of_scan(fetched: Mapping[str, Any]) -> dict[str, str]:
    if not (scan := fetched.get("last_scan")):
        return {}
    return {
        "watched": _how_watched(scan["setup"]),
        "scanned": f"{scan['files']:,} paths: {scan['unreadable']:,} unreadable, {scan['changed']:,} changed",
        **({} if scan["setup"]["root"] in ("", "/") else {"root": scan["setup"]["root"]}),
        "additions": "; ".join(_additions(scan["setup"]["local"])) or "none",
        **({"note": _OWES_COMPARISON} if scan["owes_comparison"] else {}),
    }


def _how_watched(setup: Mapping[str, Any]) -> str:
    if setup["is_live"]:
        return "live, as of its last scan"
    pace = f" every {format_duration(seconds)}" if (seconds := setup["interval_seconds"]) else ""
    return f"NOT LIVE, it has fallen back to scans{pace}: {why}" if (why := setup["fallback"]) else f"by scans{pace}"


def _additions(local: Mapping[str, Any]) -> Iterator[str]:
    for group in local["groups"]:
        paths = ", ".join(dict.fromkeys(path for _, path in group["watches"]))
        yield f"{paths} (excluding {', '.join(group['exclude'])})" if group["exclude"] else paths
    yield from (f"{name} {value}" for name, value in local["limits"].items())
    if "lines" in local:
        yield f"lines of {', '.join(local['lines']) or 'no file'}"
