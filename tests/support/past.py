"""A past that is over, written in bulk with the product's own functions; and counting the rows that a job reads."""

import secrets
from datetime import timedelta
from uuid import UUID, uuid4

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.fleet import enrolment_tokens, node_keys, nodes, retirement
from tamperline.fleet.keys import NodeKey
from tamperline.violations import approvals
from tamperline.violations.approval_format import Artifact

_AT_ONCE = 250
_RETIRE = """
    WITH revoked AS (UPDATE node_key SET revoked_at = now() WHERE node_id = ANY(%(ids)s)),
         retired AS (UPDATE nodes SET state = 'retired', retired_at = now() WHERE id = ANY(%(ids)s))
    INSERT INTO node_heartbeat (node_id, last_seen_at, due_at, watch) SELECT unnest(%(ids)s), now(), now(), 'ended'
"""


def add_ended_nodes(system, chain_id, count):
    """So many that were retired, and as many that were deleted. Each had a key. That is seven entries for a pair."""
    db, domain_id, actor = system.db, UUID(str(chain_id)), _actor(system)
    for start in range(0, count, _AT_ONCE):
        size, entries = min(_AT_ONCE, count - start), []
        made = [nodes.Enrolment(uuid4(), domain_id, domain_id, domain_id, f"old-{n}") for n in range(2 * size)]
        keys = [NodeKey(each.id, secrets.token_bytes(32)) for each in made]
        for n, (node, key) in enumerate(zip(made, keys, strict=True)):
            entries += [node.entry(nodes.ENROL, actor.pepper)]
            entries += [node_keys.issue_entry(actor.pepper, domain_id, key, imported=False)]
            endings = (nodes.DELETE,) if n % 2 else (node_keys.REVOKE, retirement.RETIRE)
            entries += [Entry(domain_id, relation, f"node:{node.id}") for relation in endings]
        with db.transaction():
            nodes.insert(db, made[::2])
            node_keys.store(db, actor.pepper, domain_id, keys[::2])
            db.execute(_RETIRE, {"ids": [each.id for each in made[::2]]})
            writer.append_many(db, entries, actor, subject=writer.pseudonym(db, actor.pepper, domain_id, actor.subject))


def add_ended_tokens_and_approvals(system, chain_id, count):
    """So many of each, revoked or withdrawn. That is four entries for a pair."""
    db, domain_id, actor = system.db, UUID(str(chain_id)), _actor(system)
    with db.transaction():
        for _ in range(count):
            terms = enrolment_tokens.Terms(domain_id, domain_id, 600, 1)
            enrolment_tokens.revoke(db, enrolment_tokens.create(db, terms, actor=actor, key=None)[0], actor=actor)
            artifacts = [Artifact("A" * 43, f"/usr/bin/{uuid4()}")]
            approval_id, _ = approvals.create(db, domain_id, "old", timedelta(days=1), artifacts, actor=actor)
            approvals.withdraw(db, approvals.get(db, domain_id, approval_id), actor=actor)
        db.execute("DELETE FROM approval_queue")
        db.execute("UPDATE outbox_events SET published_at = now() WHERE starts_with(event_type, 'approval_')")


def add_delivered(system, chain_id, destination_id, count):
    """So many published events, kept answers and resolved incidents. None is old enough to be purged."""
    for statement in (
        "outbox_events (id, event_type, payload, published_at) SELECT gen_random_uuid(), 'old', '{}', now()",
        "idempotency_record SELECT uuid_send(gen_random_uuid()), '', '{}'",
        "incident SELECT %(domain)s, %(destination)s, gen_random_uuid(), 'group', 'resolved'",
    ):
        params = {"domain": chain_id, "destination": destination_id, "count": count}
        system.db.execute(f"INSERT INTO {statement} FROM generate_series(1, %(count)s)", params)


def rows_read(system, job):
    """How many rows and index entries the database reads for `job`, by table."""
    before = _rows_read_so_far(system)
    job()
    return {name: count - before[name] for name, count in _rows_read_so_far(system).items() if count > before[name]}


def _rows_read_so_far(system):
    """A session hands in its counts when it ends."""
    system.db.execute(
        "SELECT pg_terminate_backend(pid, 20000) FROM pg_stat_activity"
        " WHERE datname = current_database() AND backend_type = 'client backend' AND pid <> pg_backend_pid()"
    )
    system.restart()
    system.db.execute("SELECT pg_stat_force_next_flush()")
    query = """
        SELECT relname, seq_tup_read + coalesce(
            (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE relid = tables.relid), 0)::bigint
        FROM pg_stat_user_tables AS tables
    """
    return dict(system.db.execute(query).fetchall())


def _actor(system):
    return Actor(system.admin.subject, "past", system.pepper)
