"""Erasing violations' details, after which the chain still verifies.

Each violation gets an entry with the salted digests of the rows that went, as they were read. So an entry excuses only
the very row that its report vouches for, and not one that was edited to bring it into an erasure.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple
from uuid import UUID

from tamperline.canonical import compact_json
from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.db import idempotency
from tamperline.db.connection import Connection, one
from tamperline.errors import OutOfTime
from tamperline.text import trimmed
from tamperline.times import Clock
from tamperline.violations import findings, store
from tamperline.violations.detail_store import digest_of
from tamperline.violations.details import PARTS

ERASE = "audit.erase-details"  # of a request
ERASED = "integrity_violation.erase-details"  # of each violation
VIOLATIONS_PER_STEP = 5000  # that are searched
ROWS_PER_STEP = 200  # that are read, and so at most erased

_LAST_ID = UUID(int=2**128 - 1)
_WITH_DETAILS = """
    SELECT id FROM plexsphere.node_integrity_violation
    WHERE domain_id = %(domain_id)s AND (who_digest IS NOT NULL OR lines_digest IS NOT NULL) AND id > %(after)s
"""
# An offset that the planner cannot see has it follow the index, where stale statistics would have it sort.
_END_OF_STEP = f"{_WITH_DETAILS} ORDER BY id OFFSET (SELECT %(violations)s - 1) LIMIT 1"
# Both rows of a violation come in one step.
_HOLDING_TEXT = f"""
    SELECT id, part, salt, content FROM ({_WITH_DETAILS} AND id <= %(through)s ORDER BY id OFFSET 0) AS v, LATERAL (
        SELECT * FROM plexsphere.violation_detail WHERE violation_id = v.id AND strpos(content, %(text)s) > 0 OFFSET 0
    ) AS detail ORDER BY id FETCH FIRST (%(rows)s) ROWS WITH TIES
"""  # noqa: S608
_OF_VIOLATIONS = """
    SELECT violation_id, part, salt, content FROM unnest(%s::uuid[], %s::text[]) AS asked (violation_id, part)
    JOIN plexsphere.violation_detail USING (violation_id, part)
    WHERE (SELECT domain_id FROM plexsphere.node_integrity_violation WHERE id = violation_id) = %s
"""
_DELETE = """
    DELETE FROM plexsphere.violation_detail
    WHERE (violation_id, part) IN (SELECT * FROM unnest(%s::uuid[], %s::text[])) RETURNING violation_id, part
"""
_IS_IN_DOMAIN = "SELECT count(*) FROM plexsphere.node_integrity_violation WHERE id = %s AND domain_id = %s"


class Row(NamedTuple):
    violation_id: UUID
    part: str
    salt: bytes
    content: str


def erase_violation(
    db: Connection, domain_id: UUID, violation_id: UUID, *, actor: Actor, key: idempotency.Key | None
) -> idempotency.Answer:
    """Answers `who_erased` and `lines_erased`."""

    def erase() -> idempotency.Answer:
        if not one(db.execute(_IS_IN_DOMAIN, (violation_id, domain_id)))[0]:
            store.not_found(violation_id)
        rows = find(db, domain_id, [(violation_id, part) for part in PARTS])
        return _record_request(db, domain_id, erase_rows(db, domain_id, rows, actor), actor)

    return idempotency.once(db, key, erase)


def erase_account(
    db: Connection, domain_id: UUID, account: str, *, actor: Actor, key: idempotency.Key | None, seconds_left: Clock
) -> idempotency.Answer:
    """Answers as `erase_violation`. No index has the names, since erasure would not reach it; so this searches.

    With a key, each step's answer is kept, and the same request goes on after the last one.
    """
    if answer := idempotency.earlier(db, key):
        return answer
    after, erased, has_advanced = str(UUID(int=0)), Counter[str](), False
    while after != str(_LAST_ID):
        step_key = key and key.for_part(f"after:{after}")
        if not (step := idempotency.earlier(db, step_key)):
            if has_advanced and seconds_left() <= 0:
                raise OutOfTime("a part of the Domain's violations has been searched")
            step = idempotency.once(db, step_key, partial(_step, db, domain_id, account, UUID(after), actor))
            has_advanced |= bool(key or step["erased"])
        after = step["through"]
        erased.update(step["erased"])
    return idempotency.once(db, key, partial(_record_request, db, domain_id, erased, actor))


def find(db: Connection, domain_id: UUID, parts: Sequence[tuple[UUID, str]]) -> list[Row]:
    """Those of these violations' parts that are stored."""
    found = db.execute(_OF_VIOLATIONS, ([id_ for id_, _ in parts], [part for _, part in parts], domain_id))
    return list(map(Row._make, found))


def naming(account: str) -> Callable[[str, str], bool]:
    """Tells whether a part, with this content, names the account. `ann` is not in `anna`, `ann-b` or `ann.b`."""
    word = re.compile(rf"(?<!\w)(?<!\w[-.]){re.escape(account)}(?![-.]?\w)")

    def names(part: str, content: str) -> bool:
        try:
            detail = json.loads(content)
            if part == "lines":
                return any(word.search(line["text"]) for line in detail["changed"])
            accounts = [trimmed(detail.get(member, "")) for member in ("user", "login")]
            programs = [detail.get("program", ""), *detail.get("parents", ())]
            return account in accounts or any(each.startswith(f"/home/{account}/") for each in programs)
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
            return bool(word.search(content))  # the name must go, even from a row that was damaged

    return names


def _step(db: Connection, domain_id: UUID, account: str, after: UUID, actor: Actor) -> idempotency.Answer:
    params = {"domain_id": domain_id, "after": after, "violations": VIOLATIONS_PER_STEP, "rows": ROWS_PER_STEP}
    (through,) = db.execute(_END_OF_STEP, params).fetchone() or (_LAST_ID,)
    as_stored = compact_json(account).decode()[1:-1]
    rows = list(map(Row._make, db.execute(_HOLDING_TEXT, params | {"text": as_stored, "through": through})))
    if len(rows) >= ROWS_PER_STEP:
        through = rows[-1].violation_id
    names = naming(account)
    erased = erase_rows(db, domain_id, [row for row in rows if names(row.part, row.content)], actor)
    return {"through": str(through), "erased": erased}


def erase_rows(db: Connection, domain_id: UUID, rows: Sequence[Row], actor: Actor) -> Counter[str]:
    """In the caller's transaction. Returns how many of each part went."""
    if not rows:
        return Counter()
    subject = writer.pseudonym(db, actor.pepper, domain_id, actor.subject)
    findings.lock(db, domain_id)  # as a node's deletion does, which would take the same rows in another order
    gone = set(db.execute(_DELETE, ([row.violation_id for row in rows], [row.part for row in rows])))
    digests: dict[UUID, dict[str, str]] = defaultdict(dict)
    for violation_id, part, salt, content in rows:
        if (violation_id, part) in gone:  # else a twin request was quicker
            digests[violation_id][part] = digest_of(salt, content.encode())
    if entries := [
        Entry(domain_id, ERASED, f"integrity_violation:{id_}", detail=each) for id_, each in digests.items()
    ]:
        writer.append_many(db, entries, actor, subject=subject)
    return Counter(part for each in digests.values() for part in each)


def _record_request(db: Connection, domain_id: UUID, erased: Counter[str], actor: Actor) -> idempotency.Answer:
    counters = {f"{part}_erased": erased[part] for part in PARTS}
    writer.append(db, Entry(domain_id, ERASE, f"audit-archive:{domain_id}", counters=counters), actor)
    return counters
