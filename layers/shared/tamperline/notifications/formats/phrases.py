"""The pieces that all wording is made of."""

import re
from collections.abc import Sequence

from tamperline.notifications.message import Domain, Node, shortened

MAX_NAME = 100
_MAX_TEXT = 600  # of a path or a change, once it is spelled out
FOLLOW_UPS = {
    "acknowledged": "Acknowledged",
    "resolved": "Resolved",
    "reopened": "Reopened",
    "superseded": "Superseded",
}


def spelled(text: str, most: int = _MAX_TEXT) -> str:
    """Line breaks, other control characters and those that turn the direction of writing appear as escapes."""
    return shortened("".join(each if each.isprintable() else ascii(each)[1:-1] for each in text), most)


def host(node: Node) -> str:
    return spelled(node.name or node.id, MAX_NAME)


def host_list(nodes: Sequence[Node], count: int) -> str:
    names, more = ", ".join(map(host, nodes)), count - len(nodes)
    return (f"{names} and {more:,} more" if more > 0 else names) if nodes else counted(count, "host")


def slug(domain: Domain) -> str:
    """It comes from a database that may be lying."""
    return re.sub("[^a-z0-9-]", "_", domain.slug[:63])


def chain_option(domain: Domain | None) -> str:
    return f"--domain {domain.slug if slug(domain) == domain.slug else domain.id}" if domain else "--platform"


def labelled(*facts: tuple[str, object]) -> str:
    return "\n".join(f"{label}: {value}" for label, value in facts if value is not None)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
