"""tamperline policy"""

import sys
from collections.abc import Callable, Iterable, Iterator
from difflib import unified_diff
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from tamperline_cli import lookup, session
from tamperline_cli.domains.domain_lookup import domain_id
from tamperline_cli.nodes import node_lookup
from tamperline_cli.options import Limit, Yes, confirm, limited
from tamperline_cli.people import names
from tamperline_client import models
from tamperline_terminal.decoding import read_text
from tamperline_terminal.options import Json
from tamperline_terminal.output import counted, escaped, say, short_time, show, show_rows, some, warn

app = typer.Typer()

Domain = Annotated[str, typer.Option("--domain", "-d", metavar="SLUG|ID", help="The Domain.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Say what would narrow, and which open findings it covers.")]
Only = StrEnum("Only", ["plain", "folder"])


@app.command("set")
def set_(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="TOML, as `scan --config` reads it. - is standard input.")
    ],
    domain: Domain,
    base_version: Annotated[int | None, typer.Option(min=0, help="Fail unless this version is in force.")] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Set what the Domain's hosts must watch. A narrowing is told to its destinations."""
    text, api = read_text(file), session.client()
    id_ = domain_id(api, domain)
    change = api.set_policy(id_, text, base_version=base_version, dry_run=True)
    _finish(change, lambda: api.set_policy(id_, text, base_version=change["base_version"]), dry_run, yes, as_json)


@app.command()
def exclude(
    path: Annotated[str, typer.Argument(metavar="PATH", help="A full path. No character of it is special.")],
    domain: Domain,
    hosts: Annotated[str | None, typer.Option(metavar="PATTERN", help="Only on hosts named so, such as web-*.")] = None,
    only: Annotated[
        Only | None,
        typer.Option(help="plain: only while it is a link or no executable. folder: not what is in it."),
    ] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Stop watching one path, and what is below it. The policy's text keeps its comments."""
    api = session.client()
    id_, options = domain_id(api, domain), dict[str, Any](hosts=hosts, only=only and only.value)
    change = api.exclude_from_policy(id_, path, **options, dry_run=True)
    if not change["base_version"]:
        warn("this Domain has no policy yet; with this it gets the starting one, which all its hosts must then watch")
    _finish(change, lambda: api.exclude_from_policy(id_, path, **options), dry_run, yes, as_json)


@app.command("show")
def show_(
    domain: Domain,
    version: Annotated[int | None, typer.Option(min=0, help="An earlier version; 0 is the starting policy.")] = None,
    node: Annotated[str | None, typer.Option(metavar="NAME|ID", help="List what this node gets instead.")] = None,
    as_json: Json = False,
) -> None:
    """Print the policy as it was set, or the starting one if none is."""
    api = session.client()
    id_ = domain_id(api, domain)
    node_id = None if node is None else node_lookup.node_id(api, node, domain_id=id_, prefer="active", by_label=True)
    found = api.policy(id_, version=version, node_id=node_id)
    if as_json:
        show(found, as_json=True)
        return
    if found["version"]:
        warn(_heading(found))
    elif version is None:
        warn("no policy is set; this is the starting one, which a host uses if it has no configuration of its own")
    if node_id:
        columns = {"key": lambda each: each[0], "value": lambda each: each[1]}
        show_rows(_rows(found["watch_list"]), columns, as_json=False, none="")
    elif sys.stdout.isatty():
        _print(_lines(found))
    else:
        sys.stdout.write(found["text"])  # exactly, so that setting it again changes nothing


@app.command()
def history(domain: Domain, limit: Limit = 10, as_json: Json = False) -> None:
    """List the versions, the latest first: who set each, what it narrowed, and the difference."""
    api = session.client()
    id_ = domain_id(api, domain)
    versions = list(limited(api.policy_history(id_), limit))
    if as_json or not versions:
        show_rows(versions, {}, as_json=as_json, none="No policy has been set. See `tamperline policy show`.")
        return
    earlier = [*versions[1:], api.policy(id_, version=versions[-1]["version"] - 1)]
    for after, before in zip(versions, earlier, strict=True):
        labels = _name(before["version"]), _name(after["version"])
        difference = unified_diff(_lines(before), _lines(after), *labels, n=1, lineterm="")
        _print([_heading(after), *_narrowing(after), *difference, ""])


def _finish(
    preview: models.PolicyChange, act: Callable[[], models.PolicyChange], dry_run: bool, yes: bool, as_json: bool
) -> None:
    sensitive = [each["text"] for each in preview["policy"]["narrowing"] if each["sensitive"]]
    if sensitive and preview["changed"] and not (dry_run or yes):  # unchanged, it is the last version's narrowing
        warn("an intruder could keep access there unseen:", some(sensitive))
        confirm("Stop watching that?", in_a_script="nothing was changed; pass --yes to go ahead")
    change = preview if dry_run else act()
    if "covered" in preview:
        change["covered"] = preview["covered"]
    policy = change["policy"]
    if as_json:
        show(change, as_json=True)
    elif not change["changed"]:
        say(f"Unchanged: version {policy['version']} has that already.")
    else:
        than = _name(change["base_version"])
        extent = "less than" if policy["narrowing"] else "all of"
        did = "Would set" if dry_run else "Set"
        say(f"{did} version {policy['version']}. It watches {extent} {than}{':' if policy['narrowing'] else '.'}")
        _print(_narrowing(policy))
        if policy["narrowing"]:
            _print(_covered(change.get("covered")))


def _name(version: int) -> str:
    return f"version {version}" if version else "the starting policy"


def _heading(version: models.DomainPolicy) -> str:
    if author := version.get("set_by"):
        who = names.person(author) or author.get("identity_id_ref") or author["pseudonym"][: names.PSEUDONYM_DIGITS]
        by = f" by {who} (entry {version['audit_seq']})"
    else:
        by = "; the chain has NO ENTRY for it, so run `tamperline audit verify`"
    return f"version {version['version']}, set at {short_time(version['set_at'])}{by}"


def _narrowing(version: models.DomainPolicy) -> list[str]:
    more = version["narrowing_count"] - len(version["narrowing"])
    return [f"  {each['text']}" for each in version["narrowing"]] + ([f"  and {more} more"] if more else [])


def _covered(covered: models.CoveredFindings | None) -> Iterator[str]:
    if covered is None:
        yield "To see the open findings that it covers, you need the role viewer too."
        return
    count = counted(covered["count"], "open finding", "open findings")
    stay = " Setting a policy resolves none; use `tamperline violations resolve`." if covered["count"] else ""
    yield f"That covers {'' if covered['complete'] else 'at least '}{count}.{stay}"
    listed = covered["items"][:20]
    for each in listed:
        host = each.get("node_name", each["node_id"])
        yield f"  {lookup.handle(each['violation_id'])}  {host}  {each['artifact_id']}"
    if covered["count"] > len(listed):
        yield f"  and {covered['count'] - len(listed)} more; --json lists up to 1,000"


def _rows(watch_list: models.Watched) -> Iterator[tuple[str, object]]:
    for group in watch_list["groups"]:
        yield from ((view, path) for view, path in group["watches"])
        yield from (("exclude", glob) for glob in group["exclude"])
    yield from (("lines", glob) for glob in watch_list.get("lines", ["default"]) or ["none"])
    yield from watch_list["limits"].items()


def _lines(version: models.DomainPolicy) -> list[str]:
    return version["text"].expandtabs(4).removesuffix("\n").split("\n")


def _print(lines: Iterable[str]) -> None:
    for line in lines:
        say(escaped(line))
