"""What the `nodes` commands share: the argument that names a node, and the questions about it."""

import sys
from typing import Annotated

import typer

from tamperline_cli import lookup
from tamperline_cli.domains import domain_lookup
from tamperline_cli.nodes import node_lookup
from tamperline_cli.options import confirm
from tamperline_client import ApiError, Client, models
from tamperline_terminal.errors import CommandError
from tamperline_terminal.output import warn

NodeArgument = Annotated[str, typer.Argument(metavar="NODE", help="Its name, handle or id.")]
NodeDomain = Annotated[
    str | None,
    typer.Option("--domain", "-d", metavar="SLUG|ID", help="Where to look, if several Domains have the name."),
]


def resolve(
    api: Client, text: str, domain: str | None, *, prefer: node_lookup.Prefer = "active", by_label: bool = False
) -> str:
    """The node's id. `domain` binds also when the text is an id. `by_label` is not for what ends a node or its key."""
    domain_id = domain and domain_lookup.domain_id(api, domain)
    node_id = node_lookup.node_id(api, text, domain_id=domain_id, prefer=prefer, by_label=by_label)
    if domain_id and lookup.as_uuid(text, "node") and api.node(node_id)["domain_id"] != domain_id:
        raise CommandError(f"node {node_id} is not in the Domain {domain}")
    return node_id


def existing(api: Client, node_id: str) -> models.Node | None:
    """None also for one that is not the caller's, which the call that follows will be told."""
    try:
        return api.node(node_id)
    except ApiError as error:
        if error.code not in ("node_not_found", "permission_denied"):
            raise
    return None


def described(node: models.Node) -> str:
    """For a sentence. Pass it through `escaped`."""
    name = f"{node['name']} ({lookup.handle(node['id'])})" if "name" in node else f"node {node['id']}"
    return f"{name} in {node['domain_slug']}"


def namesakes(api: Client, domain_id: str, name: str | None, node_id: str) -> str | None:
    """A sentence on the other nodes that have the name and are not retired. Only advice, so a failure is none."""
    try:
        named = list(api.nodes(domain_id=domain_id, name=name)) if name else []
    except ApiError:
        return None
    others = [each["id"] for each in named if each["id"] != node_id and each["state"] != "retired"]
    return f"the name {name} exists already in this Domain, as node {', '.join(others)}" if others else None


def ask_about_namesakes(api: Client, domain_id: str, name: str | None, node_id: str) -> None:
    if taken := namesakes(api, domain_id, name, node_id):
        warn(taken)
        confirm("Have several nodes of that name? Commands will then need a handle.", yes=False)


def warn_of_namesakes(api: Client, node: models.Node) -> None:
    if taken := namesakes(api, node["domain_id"], node.get("name"), node["id"]):
        warn(f"{taken}; it is now ambiguous, so rename, retire or delete one of them")


def is_attended() -> bool:
    """A program that captures both streams may have inherited a terminal, where nobody would see a question."""
    return sys.stdin.isatty() and (sys.stderr.isatty() or sys.stdout.isatty())
