"""What the tables that decide hold for one chain, as facts that entries can state too."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID

from tamperline.access import grants
from tamperline.access.model import domain
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.db.formatting import time_text
from tamperline.fleet import enrolment_tokens, keys, short_lived
from tamperline.fleet.nodes import Enrolment
from tamperline.ids import parse_uuid
from tamperline.packages.sources.source import Source
from tamperline.verification.stretch import columns_of, digest_of

Facts = defaultdict[str, dict[str, str]]  # by object, as an entry spells it; then by name
YES, NOT_SEALED = "true", "not-sealed"
NODE, TOKEN = "node:", "enrolment_token:"  # how such objects begin

_IN_DOMAIN = "domain_id = (SELECT %(chain_id)s::uuid)"
_NODES = """
    SELECT id, domain_id, project_id, resource_id, name, state = 'retired' OR retired_at IS NOT NULL,
           retired_because, retire_after_seconds, short_lived_seal, predecessor_id
    FROM {rows}
"""
_LIVE_KEYS = """
    SELECT id, secret_hash, seal FROM {rows}, LATERAL (
        SELECT * FROM plexsphere.node_key WHERE node_id = id AND revoked_at IS NULL OFFSET 0) AS live
"""
_TOKENS = f"""
    SELECT id, secret_hash, seal, project_id, {time_text("expires_at")}, max_uses, uses, revoked_at IS NOT NULL,
           retire_after_seconds, allows_succession, hosts_seal
    FROM {{rows}}
"""  # noqa: S608
_SOURCES = f"""
    SELECT {columns_of("source", Source._fields)}, seal, sha256(keys), removed_at IS NOT NULL
    FROM plexsphere.source WHERE {_IN_DOMAIN}
"""  # noqa: S608
_NAMED = """(
    SELECT named.* FROM unnest(%(ids)b::uuid[]) AS each,
        LATERAL (SELECT * FROM {table} WHERE id = each OFFSET 0) AS named
) AS named"""
_TABLES = {  # each with what makes a row live
    NODE: ("nodes", "state <> 'retired'"),
    TOKEN: ("enrolment_token", "revoked_at IS NULL AND expires_at > %(live_at)s"),
}


class Fact(NamedTuple):
    object: str
    name: str
    value: str
    whose: str | None = None  # a grant's subject


class _Rows(NamedTuple):
    db: Connection
    chain_id: UUID
    live_at: datetime | None
    among: Collection[str] | None

    def select(self, query: str, kind: str) -> list[tuple[Any, ...]]:
        table, is_live = _TABLES[kind]
        source = f"plexsphere.{table}"
        ids = [parse_uuid(each.removeprefix(kind)) for each in self.among or () if each.startswith(kind)]
        if self.among is not None:  # by their ids alone, whatever the statistics say of the Domain
            source = _NAMED.format(table=source)
        rows = f"(SELECT * FROM {source} WHERE {_IN_DOMAIN} AND {is_live if self.live_at else 'true'}) AS wanted"  # noqa: S608
        params = {"chain_id": self.chain_id, "live_at": self.live_at, "ids": ids}
        return self.db.execute(query.format(rows=rows), params, binary=True).fetchall()


def grant_name(role: str, to: str) -> str:
    return f"grant:{role}:{to}"


def enrolment(detail: Mapping[str, str]) -> str:
    return f"{detail['project_id']}/{detail['resource_id']}/{detail['name_seal']}"


def token_terms(project_id: object, expires_at: object, max_uses: object) -> str:
    return f"{project_id}/{expires_at}/{max_uses}"


def token_hosts(counters: Mapping[str, int]) -> str:
    """Empty if they are neither short-lived nor may succeed another."""
    return "/".join(f"{name}={value}" for name, value in sorted(counters.items()) if name != "max_uses")


def expiry(terms: str) -> str:
    """As `times.format_time` spells it; empty without terms."""
    return terms and terms.split("/")[1]


def read(
    db: Connection,
    pepper: Pepper,
    chain_id: UUID,
    *,
    live_at: datetime | None = None,
    among: Collection[str] | None = None,
) -> Iterator[Fact]:
    """`live_at` leaves out retired nodes, and tokens that have ended by then. `among` leaves out all other objects."""
    if among is None or not all(each.startswith((NODE, TOKEN)) for each in among):
        slugs = db.execute("SELECT slug FROM plexsphere.domains WHERE id = %s", (chain_id,)).fetchall()
        facts = [*_grants(db, pepper, chain_id), *(Fact(domain(chain_id), "slug", str(slug)) for (slug,) in slugs)]
        facts += _sources(db, pepper, chain_id)
        yield from (each for each in facts if among is None or each.object in among)
    rows = _Rows(db, chain_id, live_at, among)
    yield from _nodes(rows, pepper, chain_id)
    yield from _tokens(rows, pepper, chain_id)


def _grants(db: Connection, pepper: Pepper, chain_id: UUID) -> Iterator[Fact]:
    for grant, generation, seal in grants.of_chain(db, chain_id):
        name = grant_name(grant.relation, grants.grantee(pepper, grant, generation or 0))
        yield Fact(grant.object, name, YES if seal == grant.seal(pepper, generation) else NOT_SEALED, grant.subject)


def _sources(db: Connection, pepper: Pepper, chain_id: UUID) -> Iterator[Fact]:
    """Also those that were removed, since their manifests stand behind old verdicts."""
    for *row, seal, keys_digest, is_removed in db.execute(_SOURCES, {"chain_id": chain_id}).fetchall():
        source = Source(*row)
        digest, object_ = digest_of(source.evidence), f"source:{source.id}"
        if is_removed:
            yield Fact(object_, "removal", YES)
        is_sealed = digest and keys_digest == source.keys_digest and (is_removed or seal == source.seal(pepper))
        yield Fact(object_, "terms", digest.hex() if digest and is_sealed else NOT_SEALED)


def _nodes(rows: _Rows, pepper: Pepper, chain_id: UUID) -> Iterator[Fact]:
    for *row, is_retired, because, seconds, seal, predecessor_id in rows.select(_NODES, NODE):
        node = Enrolment(*row)
        yield Fact(f"node:{node.id}", "enrolment", enrolment(node.detail(pepper)))
        if is_retired or because:
            yield Fact(f"node:{node.id}", "retirement", because or YES)
        if seconds is not None:
            is_sealed = seal == short_lived.seal(pepper, node.id, chain_id, seconds)
            yield Fact(f"node:{node.id}", "lifetime", str(seconds) if is_sealed else NOT_SEALED)
        if predecessor_id:
            yield Fact(f"node:{node.id}", "predecessor", str(predecessor_id))
    for node_id, secret_hash, seal in rows.select(_LIVE_KEYS, NODE):
        is_sealed = seal == keys.seal(pepper, node_id, chain_id, secret_hash or b"")
        yield Fact(f"node:{node_id}", "key", seal.hex() if is_sealed else NOT_SEALED)


def _tokens(rows: _Rows, pepper: Pepper, chain_id: UUID) -> Iterator[Fact]:
    for token_id, secret_hash, seal, *terms, uses, is_revoked, seconds, may_succeed, hosts_seal in rows.select(
        _TOKENS, TOKEN
    ):
        token = f"enrolment_token:{token_id}"
        is_sealed = seal == keys.seal(pepper, token_id, chain_id, secret_hash or b"")
        yield Fact(token, "terms", token_terms(*terms) if is_sealed else NOT_SEALED)
        yield Fact(token, "uses", str(uses))
        if hosts := token_hosts(enrolment_tokens.hosts_counters(seconds, may_succeed)):
            is_sealed = hosts_seal == enrolment_tokens.hosts_seal(pepper, token_id, seconds, may_succeed)
            yield Fact(token, "hosts", hosts if is_sealed else NOT_SEALED)
        if is_revoked:
            yield Fact(token, "revocation", YES)
