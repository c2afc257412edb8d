"""tamperline nodes retire, reinstate and delete"""

from typing import Annotated

import typer

from tamperline_cli import session
from tamperline_cli.domains import domain_lookup
from tamperline_cli.nodes.arguments import (
    NodeArgument,
    NodeDomain,
    ask_about_namesakes,
    described,
    existing,
    is_attended,
    resolve,
    warn_of_namesakes,
)
from tamperline_cli.options import Yes, confirm
from tamperline_client import ApiError, Client, models
from tamperline_terminal.errors import CommandError
from tamperline_terminal.explain import explain
from tamperline_terminal.output import counted, escaped, say, warn


def retire(
    hosts: Annotated[list[str], typer.Argument(metavar="NODE...", help="Names, handles or ids.")],
    domain: NodeDomain = None,
    yes: Yes = False,
) -> None:
    """Revoke the nodes' keys and end their watch. Their violations stay. On a terminal this asks first."""
    api = session.client()
    domain_id = domain and domain_lookup.domain_id(api, domain)
    nodes = list({node["id"]: node for node in (_found(api, text, domain_id) for text in hosts)}.values())
    active = [node for node in nodes if node["state"] != "retired"]
    if active and is_attended():
        confirm(escaped(f"Retire {', '.join(map(described, active))}? No report is taken afterwards."), yes=yes)
    for done, node in enumerate(nodes):
        try:
            changed = api.retire_node(node["id"])
        except ApiError as error:
            problem = explain(error) or CommandError(str(error))
            left = [described(each) for each in nodes[done:]]
            raise CommandError(f"{problem}; still to retire:", problem.exit_code, details=left) from None
        if changed:
            say(escaped(f"Retired {described(node)}; it keeps {_violations(node['violation_counts'])}"))
        else:
            say(escaped(f"{described(node)} is retired already; nothing changed"))


def _found(api: Client, text: str, domain_id: str | None) -> models.Node:
    try:
        return api.node(resolve(api, text, domain_id))
    except ApiError as error:
        problem = explain(error) or CommandError(str(error))
        raise CommandError(f"{text}: {problem}; nothing was retired", problem.exit_code) from None
    except CommandError as error:
        raise CommandError(f"nothing was retired: {error}", error.exit_code, details=error.details) from None


def reinstate(host: NodeArgument, domain: NodeDomain = None, yes: Yes = False) -> None:
    """Undo a retirement. The node then needs a new key. On a terminal this asks first if its name is taken."""
    api = session.client()
    node = api.node(resolve(api, host, domain, prefer="retired", by_label=True))
    if node["state"] == "retired" and is_attended() and not yes:
        ask_about_namesakes(api, node["domain_id"], node.get("name"), node["id"])
    if not api.reinstate_node(node["id"]):
        say(escaped(f"{described(node)} is not retired; nothing changed"))
        return
    say(escaped(f"Reinstated {described(node)}; give it a key with `tamperline nodes key {node['id']}`"))
    warn_of_namesakes(api, node)


def delete(host: NodeArgument, domain: NodeDomain = None, yes: Yes = False) -> None:
    """Delete a node, and all its violations. To keep them, retire it instead."""
    api = session.client()
    node_id = resolve(api, host, domain, prefer=None)
    node = existing(api, node_id)
    if node:
        instead = (
            "it is retired, and can stay so"
            if node["state"] == "retired"
            else "`tamperline nodes retire` would keep the evidence"
        )
        warn(f"deleting {described(node)} also deletes {_violations(node['violation_counts'])}; {instead}")
    confirm(f"Delete node {node_id} and all its violations?", yes=yes)
    api.delete_node(node_id)
    say(f"Deleted node {node_id}")


def _violations(counts: models.ViolationCounts) -> str:
    total = counts["open"] + counts["acknowledged"] + counts["resolved"]
    apart = f" ({counts['open']} open, {counts['acknowledged']} acknowledged, {counts['resolved']} resolved)"
    return f"{counted(total, 'violation', 'violations')}{apart if total else ''}"
