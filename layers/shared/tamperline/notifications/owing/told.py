"""What a destination has been told.

A row counts only with its seal, which is made once the destination has taken the message. So whatever the database's
owner does to these rows, something open is told again, and never left out.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.notifications.message import MAX_TEXT, Message, State, shortened
from tamperline.notifications.owing.subjects import Facts, Subject

KEEP_RESOLVED = timedelta(days=30)

_SEALED = "last_seen, hosts, recurrences, strength, is_named"
_OF_DESTINATION = "domain_id = %(domain_id)s AND destination_id = %(destination_id)s"
# A group whose open findings an approval excuses is as good as resolved. So is a node, unless `read` finds it open.
_TOLD = f"""
    SELECT subject_id, key, told_at, kind, artifact_id, coalesce(now.state, 'resolved'), now.is_still_open IS TRUE,
           now.recurrence_is_open IS TRUE, seal, {_SEALED}
    FROM plexsphere.told LEFT JOIN LATERAL (
        SELECT CASE WHEN open > 0 THEN 'open' WHEN acknowledged > 0 THEN 'acknowledged' END,
               open > 0 AND (g.last_seen = told.last_seen OR EXISTS (
                   SELECT FROM plexsphere.finding
                   WHERE group_id = g.id AND status = 'open' AND first_seen <= told.last_seen OFFSET 0)),
               recurrences > 0 AND (g.last_seen = told.last_seen OR EXISTS (
                   SELECT FROM plexsphere.finding
                   WHERE group_id = g.id AND status = 'open' AND first_seen <= told.last_seen AND recurred OFFSET 0))
        FROM plexsphere.finding_group AS g
        WHERE id = CASE WHEN subject_id ~ '^([0-9a-f][0-9a-f])+$' THEN decode(subject_id, 'hex') END
    ) AS now (state, is_still_open, recurrence_is_open) ON true
    WHERE {_OF_DESTINATION}
"""  # noqa: S608
# Of the resolved ones, only those that something open may take up again.
_INCIDENTS = f"""
    SELECT key, topic, state, told_at, rest_is_told FROM (
        SELECT * FROM (
            SELECT * FROM plexsphere.incident
            WHERE domain_id = %(domain_id)s AND state IS DISTINCT FROM 'resolved' OFFSET 0) AS unresolved
        WHERE destination_id = %(destination_id)s
        UNION ALL
        SELECT incident.* FROM unnest(%(subject_ids)b::text[]) AS subject_id, LATERAL (
            SELECT * FROM plexsphere.incident WHERE {_OF_DESTINATION} AND key = subject_id COLLATE "C" OFFSET 0
        ) AS incident WHERE state = 'resolved'
    ) AS incident
"""  # noqa: S608
_BEGIN = """
    INSERT INTO plexsphere.incident (domain_id, destination_id, key, topic)
    VALUES (%(domain_id)s, %(destination_id)s, %(key)s, %(topic)s)
    ON CONFLICT (domain_id, destination_id, key) DO UPDATE SET state = NULL
    WHERE incident.state = 'resolved' OR (incident.state = 'open' AND %(closes_first)s)
"""
_SET_STATE = f"""
    UPDATE plexsphere.incident SET state = %(state)s, told_at = now(), rest_is_told = %(rest_is_told)s
    WHERE {_OF_DESTINATION} AND key = %(key)s
"""  # noqa: S608
_REMEMBER = f"""
    INSERT INTO plexsphere.told (domain_id, destination_id, key, subject_id, kind, artifact_id, seal, {_SEALED})
    SELECT %s, %s, %s, * FROM unnest(
        %b::text[], %b::text[], %b::text[], %b::bytea[], %b::timestamptz[], %b::int[], %b::int[], %b::int[], %b::bool[])
    ON CONFLICT (domain_id, destination_id, subject_id) DO UPDATE SET (key, told_at, kind, seal, {_SEALED}) = (
        excluded.key, now(), excluded.kind, excluded.seal,
        {", ".join(f"excluded.{name}" for name in _SEALED.split(", "))})
"""  # noqa: S608


class ToldSubject(NamedTuple):
    subject_id: str
    key: str
    at: datetime
    kind: str | None  # a group's, or the news of a node
    artifact_id: str | None
    state: State  # the subject's, now
    is_still_open: bool  # some of what was open then has not been decided on
    recurrence_is_open: bool  # the same, of the findings that had recurred
    facts: Facts
    is_named: bool  # not only counted


class Incident(NamedTuple):
    key: str
    topic: Literal["group", "node"]
    state: State | None  # as it was told; None if it is not known that a message arrived
    told_at: datetime
    rest_is_told: bool


class Knowledge(NamedTuple):
    told: dict[str, ToldSubject]
    incidents: dict[str, Incident]


class ToldStore(NamedTuple):
    """One destination's rows."""

    db: Connection
    pepper: Pepper
    domain_id: UUID
    destination_id: UUID

    def read(self, open_subjects: Sequence[Subject]) -> Knowledge:
        told, open_nodes = {}, {each.id: each.facts for each in open_subjects if each.topic == "node"}
        for *shown, seal, last_seen, hosts, recurrences, strength, is_named in self._execute(_TOLD):
            row = ToldSubject._make((*shown, Facts(last_seen, hosts, recurrences, strength), is_named))
            if facts := open_nodes.get(row.subject_id):
                row = row._replace(state="open", is_still_open=facts.last_seen == last_seen)
            if seal == _seal(self.pepper, self.domain_id, self.destination_id, row.subject_id, row.facts, is_named):
                told[row.subject_id] = row
        incidents = self._execute(_INCIDENTS, subject_ids=[each.id for each in open_subjects])
        return Knowledge(told, {row[0]: Incident(*row) for row in incidents})

    def begin(self, message: Message, *, closes_first: bool) -> None:
        """Before it is sent, so that its incident is closed one day even if the answer is lost.

        A pager's open incident is closed first, to alert again. So it is not known to be open until all is taken.
        """
        self._execute(_BEGIN, key=message.key, topic=message.topic, closes_first=closes_first)

    def remember(self, message: Message, subjects: Sequence[tuple[Subject, bool]]) -> None:
        """After it was taken. Each subject comes with whether the destination now has its name."""
        is_the_rest = message.state == "open" and not subjects
        self._execute(_SET_STATE, key=message.key, state=message.state, rest_is_told=is_the_rest)
        if message.state == "resolved":
            self._execute(f"DELETE FROM plexsphere.told WHERE {_OF_DESTINATION} AND key = %(key)s", key=message.key)  # noqa: S608
        rows = [
            (
                each.id,
                each.group.kind if each.group else each.node_news,
                each.group and shortened(each.group.artifact_id, MAX_TEXT),
                _seal(self.pepper, self.domain_id, self.destination_id, each.id, each.facts, is_named),
                *each.facts,
                is_named,
            )
            for each, is_named in subjects
        ]
        if rows:
            columns = map(list, zip(*rows, strict=True))
            self.db.execute(_REMEMBER, (self.domain_id, self.destination_id, message.key, *columns))

    def _execute(self, query: str, **params: object) -> list[tuple[Any, ...]]:
        params |= {"domain_id": self.domain_id, "destination_id": self.destination_id}
        cursor = self.db.execute(query, params, binary=True)
        return cursor.fetchall() if cursor.description else []


def first_unsealed(db: Connection, pepper: Pepper, domain_id: UUID) -> UUID | None:
    """A destination that is said to have been told of something, without our seal."""
    query = f"SELECT destination_id, subject_id, seal, {_SEALED} FROM plexsphere.told WHERE domain_id = %s"  # noqa: S608
    for destination_id, subject_id, seal, *facts, is_named in db.execute(query, (domain_id,), binary=True).fetchall():
        if seal != _seal(pepper, domain_id, destination_id, subject_id, Facts(*facts), is_named):
            return UUID(str(destination_id))
    return None


def forget_others(db: Connection, domain_id: UUID, destination_ids: Iterable[UUID]) -> None:
    """All about destinations that the Domain no longer has. The recursion hops through an index."""
    query = """
        WITH RECURSIVE known (id) AS (
            (SELECT destination_id FROM plexsphere.incident WHERE domain_id = %(id)s ORDER BY 1 LIMIT 1)
            UNION ALL
            SELECT (SELECT destination_id FROM plexsphere.incident
                    WHERE domain_id = %(id)s AND destination_id > known.id ORDER BY 1 LIMIT 1)
            FROM known WHERE id IS NOT NULL
        ), gone AS (
            DELETE FROM plexsphere.incident WHERE domain_id = %(id)s
                AND destination_id = ANY(ARRAY(SELECT id FROM known WHERE id <> ALL(%(kept)s::uuid[])))
            RETURNING destination_id)
        DELETE FROM plexsphere.told WHERE domain_id = %(id)s
            AND destination_id = ANY(ARRAY(SELECT DISTINCT * FROM gone))
    """
    db.execute(query, {"id": domain_id, "kept": list(destination_ids)})


def forget_resolved(db: Connection) -> None:
    db.execute("DELETE FROM plexsphere.incident WHERE state = 'resolved' AND told_at < now() - %s", (KEEP_RESOLVED,))


def _seal(
    pepper: Pepper, domain_id: UUID, destination_id: UUID, subject_id: str, facts: Facts, is_named: bool
) -> bytes:
    last_seen = facts.last_seen and facts.last_seen.timestamp()
    return pepper.seal("told", domain_id, destination_id, subject_id, last_seen, *facts[1:], is_named)
