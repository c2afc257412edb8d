"""From what a person types, or pastes from a table, to the id that the service takes."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Literal

from tamperline.ids import parse_uuid
from tamperline_client import Client, models
from tamperline_terminal.errors import CommandError, Exit, NotFound

Prefer = Literal["active", "retired"] | None
_MOST_CANDIDATES = 20
_MOST_TO_SHORTEN = 2000
_LABEL = re.compile(r"(?!\d+$)\w[\w-]{0,62}")  # not the start of an IP address


def handle(uuid: str) -> str:
    """The short form of an id, for tables. It is the id's end, because the beginning is a time that many share."""
    return uuid[-8:]


def as_handle(text: str, kind: str = "") -> str | None:
    """None unless the text can be the end of a UUID. Lists print some as `kind:handle`, which will do too."""
    digits = text.strip().lower().removeprefix(f"{kind}:")
    return digits if re.fullmatch(r"[0-9a-f]{8,12}", digits) else None


def as_uuid(text: str, kind: str = "") -> str | None:
    parsed = parse_uuid(text.strip().removeprefix(f"{kind}:"))
    return str(parsed) if parsed else None


def ambiguous(message: str, candidates: Iterable[str]) -> CommandError:
    listed = list(islice(candidates, _MOST_CANDIDATES + 1))
    listed[_MOST_CANDIDATES:] = ["and more"] if listed[_MOST_CANDIDATES:] else []
    return CommandError(f"{message}:", Exit.UNCLEAR, details=listed)


def only(text: str, what: str, found: Mapping[str, str]) -> str:
    """The one key of `found`. Its values tell several candidates apart."""
    if len(found) > 1:
        candidates = (f"{id_}  {facts}" for id_, facts in found.items())
        raise ambiguous(f"{text} fits more than one {what}; give one of these in full", candidates)
    return next(iter(found))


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
    if uuid := as_uuid(text, "node"):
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
    if near := list(islice(api.nodes(domain_id=domain_id, search=name, order="name"), _MOST_CANDIDATES + 1)):
        raise ambiguous(f"{miss}; give one of these in full", map(node_line, near))
    raise NotFound(f"{miss}; see `tamperline nodes list`", Exit.UNCLEAR)


def named_nodes(api: Client, text: str, domain_id: str | None) -> list[models.Node]:
    """Those with this whole name or this handle."""
    text = text.strip()
    found = _nodes(api, domain_id, name=text)
    if not found and text.startswith("node:") and text != "node:":
        found = _nodes(api, domain_id, name=text.removeprefix("node:"))
    # A host chooses its own name when it enrols, so a name must never win over another node's handle.
    if suffix := as_handle(text, "node"):
        found += [node for node in _nodes(api, domain_id, id_suffix=suffix) if node["id"] not in _ids(found)]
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
        if bearers[(label := first_label(name)).lower()] == 1 and _LABEL.fullmatch(label) and not as_handle(label)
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
        raise ambiguous(f"{text.strip()} fits more than one node; give the id of one of these", map(node_line, found))
    return found[0]


def node_line(node: models.Node) -> str:
    return f"{node['id']}  {node['domain_slug']}  {node['state']}  {node.get('name', '')}"


def _nodes(
    api: Client, domain_id: str | None, *, name: str | None = None, id_suffix: str | None = None
) -> list[models.Node]:
    found = list(api.nodes(domain_id=domain_id, name=name, id_suffix=id_suffix))
    if any("state" not in node for node in found):  # it has ignored the filter, and listed them all
        raise CommandError("this service is too old to look a node up; give its id")
    return found


def _ids(nodes: list[models.Node]) -> set[str]:
    return {node["id"] for node in nodes}
