"""Inventories whose verdict would change if more were known of a package."""

from collections.abc import Iterable
from hashlib import sha256
from uuid import UUID

from tamperline.db.connection import Connection, one
from tamperline.packages.formats.inventory import Package


def keys_of(packages: Iterable[Package]) -> list[int]:
    """For `inventory.waits_for`. If two packages have one key, an inventory is only judged once too often."""
    return [int.from_bytes(sha256(" ".join(each).encode()).digest()[:4], signed=True) for each in packages]


def make_due(db: Connection, domain_id: UUID, packages: Iterable[Package] | None) -> None:
    """Call it in the transaction that changes what is known of these packages, or of any, before the chain's append."""
    keys = None if packages is None else keys_of(packages)
    if one(db.execute("SELECT plexsphere.make_inventories_due(%s, %s::integer[])", (domain_id, keys)))[0]:
        db.commits.has_events = True
