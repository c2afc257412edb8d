"""A Domain's policy and its earlier versions, kept in a bucket so that the database's owner cannot touch them."""

import json
from collections.abc import Callable, Sequence
from functools import cache
from hashlib import sha256
from typing import NamedTuple
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.errors import Outage, Refusal
from tamperline.state_bucket import Document, StateBucket
from tamperline.watching import config

REMEMBERED_CHANGES = 200
_S3_SECONDS = 1.5  # twice that, and an agent is still waiting for the answer to its records


class Version(NamedTuple):
    """Stored as it is."""

    number: int  # 0 for the starting policy, which is never stored
    text: str
    set_at: str | None = None
    narrowing: Sequence[tuple[str, str, list[str], bool]] = ()  # the first few, each a `Narrowing`
    narrowing_count: int = 0
    change_ids: Sequence[str] = ()  # of the requests that made this version and those before, the latest first

    @property
    def sha256(self) -> str:
        return sha256(self.text.encode()).hexdigest()


@cache
def starting() -> Version:
    return Version(0, config.starting_text())


class PolicyStore:
    def __init__(self, bucket: str, pepper: Pepper) -> None:
        self._bucket, self.pepper = StateBucket(bucket, timeout=_S3_SECONDS), pepper

    def current(self, domain_id: UUID) -> Version:
        return self._open(domain_id, self._bucket.get(_key(domain_id)))

    def earlier(self, domain_id: UUID, number: int) -> Version:
        found = self._open(domain_id, self._bucket.get(_key(domain_id, number))) if number else starting()
        if found.number != number:
            raise Outage("an earlier version of a policy is missing from its bucket")
        return found

    def get(self, domain_id: UUID, number: int | None) -> Version:
        """By default the one in force."""
        current = self.current(domain_id)
        if number is None or number == current.number:
            return current
        if number > current.number:
            raise Refusal("policy_not_found", f"there is no version {number}; the last is {current.number}")
        return self.earlier(domain_id, number)

    def replace(self, domain_id: UUID, change: Callable[[Version], Version]) -> Version:
        """Returns the one in force. `change` is called again if another request came between."""
        after = starting()

        def apply(stored: Document) -> Document:
            nonlocal after
            before = self._open(domain_id, stored)
            if (after := change(before)) is before:
                return stored
            if before.number:
                self._bucket.update(_key(domain_id, before.number), lambda _: stored)
            content = json.dumps(after._asdict())
            return {"content": content, "seal": self._seal(domain_id, content)}

        self._bucket.update(_key(domain_id), apply)
        return after

    def _open(self, domain_id: UUID, stored: Document) -> Version:
        if not stored:
            return starting()
        if stored.get("seal") != self._seal(domain_id, stored.get("content")):
            raise Outage("a stored policy was altered, or belongs to another Domain or pepper")
        return Version(**json.loads(stored["content"]))

    def _seal(self, domain_id: UUID, content: object) -> str:
        return self.pepper.seal("stored-policy", domain_id, content).hex()


def note_version(db: Connection, domain_id: UUID, number: int) -> None:
    """For heartbeats and coverage, which do not read the bucket."""
    db.execute("SELECT plexsphere.note_policy_version(%s, %s)", (domain_id, number))


def _key(domain_id: UUID, number: int | None = None) -> str:
    return f"policies/{domain_id}/{number or 'current'}.json"
