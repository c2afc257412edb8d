"""From a host's name, its first label or its handle to its node."""

import re
from collections import Counter
from itertools import islice
from typing import Literal

from tamperline_cli import lookup
from tamperline_client import Client, models
from tamperline_terminal.errors import Exit, NotFound

Prefer = Literal["active", "retired"] | None
_MOST_TO_SHORTEN = 2000
_LABEL = re.compile(r"(?!\d+$)\w[\w-]{0,62}")  # not the start of an IP address


def node_id(
    api: Client,
    text: str,
    *,
    domain_id: str | None = None,
    prefer: Prefer = None,
    by_label: bool = False,
) -> str:
    """The node with this id, name or handle. An id is taken as it is, without asking the service.

    Where retired nodes and one that is not have one name in one Domain, `prefer` says which sort is meant.
    """
    if uuid := lookup.as_uuid(text, "node"):
        return uuid
    return one_node(text, fitting_nodes(api, text, domain_id, by_label=by_label), prefer)["id"]


def fitting_nodes(api: Client, text: str, domain_id: str | None, *, by_label: bool) -> list[models.Node]:
    """At least one. With `by_label`, a name's first label will do if no name or handle fits."""
    name = text.strip().removeprefix("node:") or text
    found = named_nodes(api, text, domain_id)
    if not found and by_label:
        found = labelled_nodes(api, name, domain_id)
    if found:
        return found
    miss = f"you can see no node with the name or handle {text.strip()}{' in that Domain' if domain_id else ''}"
    if near := list(islice(api.nodes(domain_id=domain_id, search=name, order="name"), lookup.MOST_CANDIDATES + 1)):
        raise lookup.ambiguous(f"{miss}; give one of these in full", map(_candidate_line, near))
    raise NotFound(f"{miss}; see `tamperline nodes list`", Exit.UNCLEAR)


def named_nodes(api: Client, text: str, domain_id: str | None) -> list[models.Node]:
    """Those with this whole name or this handle."""
    text = text.strip()
    found = list(api.nodes(domain_id=domain_id, name=text))
    if not found and text.startswith("node:") and text != "node:":
        found = list(api.nodes(domain_id=domain_id, name=text.removeprefix("node:")))
    # A host chooses its own name when it enrols, so a name must never win over another node's handle.
    if suffix := lookup.as_handle(text, "node"):
        found += [node for node in api.nodes(domain_id=domain_id, id_suffix=suffix) if node["id"] not in _ids(found)]
    return found


def labelled_nodes(api: Client, label: str, domain_id: str | None) -> list[models.Node]:
    if not _LABEL.fullmatch(label):
        return []
    found = api.nodes(domain_id=domain_id, search=f"{label}.")
    return [node for node in found if first_label(node["name"]).lower() == label.lower()]


def first_label(name: str) -> str:
    return name.partition(".")[0]


def short_names(api: Client, domain_id: str | None) -> dict[str, str]:
    """By name, the first label where that stands for no other name. Empty for a fleet that takes too long to list."""
    nodes = list(islice(api.nodes(domain_id=domain_id), _MOST_TO_SHORTEN + 1))
    names = {node["name"].lower(): node["name"] for node in nodes if "name" in node}
    bearers = Counter(map(first_label, names))
    return {
        name: label
        for name in (names.values() if len(nodes) <= _MOST_TO_SHORTEN else ())
        if bearers[(label := first_label(name)).lower()] == 1
        and _LABEL.fullmatch(label)
        and not lookup.as_handle(label)
    }


def one_node(text: str, found: list[models.Node], prefer: Prefer) -> models.Node:
    preferred = [node for node in found if (node["state"] == "retired") == (prefer == "retired")]
    if (
        prefer
        and len(preferred) == 1
        and len({(node["domain_id"], node.get("name", "").lower()) for node in found}) == 1
    ):
        return preferred[0]
    if len(found) > 1:
        raise lookup.ambiguous(
            f"{text.strip()} fits more than one node; give the id of one of these", map(_candidate_line, found)
        )
    return found[0]


def _candidate_line(node: models.Node) -> str:
    return f"{node['id']}  {node['domain_slug']}  {node['state']}  {node.get('name', '')}"


def _ids(nodes: list[models.Node]) -> set[str]:
    return {node["id"] for node in nodes}
