"""tamperline audit list"""

import heapq
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import StrEnum
from functools import partial
from typing import Annotated

import typer

from tamperline.times import format_time
from tamperline_cli import lookup
from tamperline_cli.audit import entry_table
from tamperline_cli.audit.chain_choice import PlatformChain, open_chain
from tamperline_cli.audit.entry_table import VIOLATION, VIOLATION_IN_TABLES
from tamperline_cli.domains import domain_lookup
from tamperline_cli.nodes import node_lookup
from tamperline_cli.options import Domain, Limit, instant, limited, or_else
from tamperline_cli.people import names, person_lookup
from tamperline_cli.violations import handles
from tamperline_client import AuditChain, Client, models
from tamperline_terminal.errors import CommandError, Exit, NotFound
from tamperline_terminal.options import Json
from tamperline_terminal.output import short_time, show_rows, some, warn

Outcome = StrEnum("Outcome", ["granted", "permission_denied", "invariant_violation", "error"])


def list_entries(
    domain: Domain = None,
    platform: PlatformChain = False,
    subject: Annotated[
        str | None,
        typer.Option(metavar="E-MAIL|ID|PSEUDONYM", help="Who acted. What the list shows will do too."),
    ] = None,
    relation: str | None = None,
    object_type: str | None = None,
    object_id: Annotated[str | None, typer.Option(help="Or a host's name, or an object as the list shows it.")] = None,
    reason: str | None = None,
    outcome: Outcome | None = None,
    correlation_id: str | None = None,
    since: Annotated[str | None, typer.Option(metavar="DATE|TIME|AGE")] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE|TIME|AGE", help="Inclusive.")] = None,
    newest_first: Annotated[bool, typer.Option("--newest-first", help="Begin with the latest entry.")] = False,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List a chain's entries, oldest first."""
    since = since and format_time(instant("--since", since))
    until = until and format_time(instant("--until", until, is_end=True))
    api, chain = open_chain(domain, platform)
    object_type, object_ids = _objects(api, chain, chain.id if domain else None, object_type, object_id)

    def about(id_: str | None) -> Iterator[models.AuditEntry]:
        short_id = id_ and lookup.as_handle(id_)
        matching = partial(
            chain.entries,
            relation=relation and re.sub(f"^{VIOLATION_IN_TABLES}", VIOLATION, relation),
            object_type=object_type,
            object_id=None if short_id else id_,
            reason=reason,
            correlation_id=correlation_id,
            since=since,
            until=until,
            newest_first=newest_first,
        )
        found = _by_subject(api, matching, subject.strip()) if subject else matching()
        # Only the chain knows the handle of an object that is deleted, or that the reader may not look up.
        return (each for each in found if not short_id or _has_short_id(each["object"], short_id))

    lists = [about(each) for each in object_ids] or [about(None)]
    merged = heapq.merge(*lists, key=lambda entry: entry["seq"], reverse=newest_first)
    entries: Iterable[models.AuditEntry] = limited(
        (each for each in merged if outcome in (None, each.get("outcome"))), limit
    )
    if object_id and not lookup.as_uuid(object_ids[0]):
        hint = f"no entry matches, and you can see no host or Domain that {object_id} stands for"
        entries = or_else(entries, partial(warn, hint))
    full = narrow = None
    if sys.stdout.isatty() and not as_json:
        full, narrow = entry_table.layouts(api, entries := list(entries))
    show_rows(
        entries,
        {
            "seq": lambda entry: entry["seq"],
            "time": lambda entry: short_time(entry.get("occurred_at")),
            "relation": lambda entry: entry.get("relation"),
            "outcome": lambda entry: entry.get("outcome"),
            "object": lambda entry: f"{entry['object']['type']}:{entry['object']['id']}",
            "subject": lambda entry: entry["subject"]["pseudonym"][: names.PSEUDONYM_DIGITS],
            "host": lambda entry: entry["object"].get("name"),
            "who": lambda entry: names.person(entry["subject"]),
        },
        terminal=full,
        narrow=narrow,
        as_json=as_json,
        none="No entries match.",
    )


def _by_subject(
    api: Client, matching: "partial[Iterator[models.AuditEntry]]", text: str
) -> Iterator[models.AuditEntry]:
    if re.fullmatch(r"[0-9a-f]{12,63}", text.lower()):
        return matching(subject_prefix=text.lower())
    if re.fullmatch(r"[0-9a-f]{64}", text.lower()):
        return matching(subject=text.lower())
    if not (person_lookup.as_email(text) or lookup.as_uuid(text, "user") or lookup.as_handle(text, "user")):
        return _by_subject_name(matching(), text)
    # The service filters by pseudonym alone. The first of the person's entries tells which is theirs.
    identity_id = person_lookup.identity_id(api, text)
    first = next((each for each in matching() if each["subject"].get("identity_id_ref") == identity_id), None)
    return matching(subject=first["subject"]["pseudonym"]) if first else iter(())


def _by_subject_name(entries: Iterable[models.AuditEntry], text: str) -> Iterator[models.AuditEntry]:
    """Those of everyone who has the name, since a name is not unique."""
    wanted, is_known = entry_table.folded(text), False
    for entry in entries:
        name = entry_table.folded(entry_table.subject_name(entry))
        if wanted == name or (entry_table.is_host(entry) and wanted == node_lookup.first_label(name)):
            is_known = True
            yield entry
    if not is_known:
        raise CommandError(f"no matching entry has a subject named {text}; give an e-mail, an id or a pseudonym")


def _objects(
    api: Client, chain: AuditChain, domain_id: str | None, kind: str | None, text: str | None
) -> tuple[str | None, list[str]]:
    """The type and the ids of the objects that are meant. A text that cannot be looked up stays as it is."""
    kind = _stored_type(kind) if kind else None
    if text and ":" in text and kind in (None, _stored_type(text.partition(":")[0])):
        typed, _, name = text.partition(":")
        if not name:
            raise CommandError(f"--object-id {text} names no object", Exit.UNCLEAR)
        kind, text = _stored_type(typed), name
    if not text or lookup.as_uuid(text):
        return kind, [text] if text else []
    may_be_host = kind == "node" or (domain_id and not kind and not re.fullmatch(r"[0-9a-f]{64}", text))
    if may_be_host and (ids := _node_ids(api, chain, domain_id, text)):
        return "node", ids
    with suppress(NotFound):
        if kind == "domain":
            return kind, [domain_lookup.domain_id(api, text)]
        if domain_id and kind in (None, VIOLATION) and lookup.as_handle(text):
            domain_lookup.triaged_domain_id(api, domain_id)  # a refused look-up would be recorded as a denial
            return VIOLATION, handles.violation_ids(api, [text])
    return kind, [text]


def _node_ids(api: Client, chain: AuditChain, domain_id: str | None, text: str) -> list[str]:
    """Every node that has the name, or had it when it was deleted."""
    deletions = (each["object"] for each in chain.entries(relation="node.delete"))
    deleted = {each["id"]: each["name"] for each in deletions if "name" in each}
    found = {id_: name for id_, name in deleted.items() if name.lower() == text.lower()}
    found |= {node["id"]: node.get("name", "") for node in node_lookup.named_nodes(api, text, domain_id)}
    if not found:
        found = {id_: name for id_, name in deleted.items() if node_lookup.first_label(name).lower() == text.lower()}
        # In all Domains, because a search in one where the reader only audits would be recorded as a denial.
        labelled = node_lookup.labelled_nodes(api, text, None)
        found |= {node["id"]: node["name"] for node in labelled if domain_id in (None, node["domain_id"])}
    if len(found) > 1:
        nodes = [f"{id_}  {name}" for id_, name in found.items()]
        warn(
            f"{text} fits {len(found)} nodes, and the entries of all are listed; give an id for just one:", some(nodes)
        )
    return list(found)


def _stored_type(kind: str) -> str:
    return VIOLATION if kind == VIOLATION_IN_TABLES else kind


def _has_short_id(object_: dict[str, str], digits: str) -> bool:
    id_ = object_["id"].lower()
    return id_.startswith(digits) if object_["type"] == "pseudonym" else id_.endswith(digits)
