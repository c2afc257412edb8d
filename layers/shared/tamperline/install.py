"""Bringing a database, new or old, to what this release needs."""

from typing import NamedTuple
from uuid import UUID

from tamperline.access import grants
from tamperline.access.model import PLATFORM, Grant
from tamperline.chain import pepper, writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import PLATFORM_CHAIN, Entry
from tamperline.db import roles, schema
from tamperline.db.connection import Connection
from tamperline.errors import NotProvisioned
from tamperline.fleet import outages


class FirstAdmin(NamedTuple):
    identity_id: UUID
    is_newly_named: bool
    instead_of: UUID | None = None  # someone who was named by mistake


def install(
    db: Connection, logins: dict[str, roles.Login], *, first_admin: FirstAdmin | None, may_be_new: bool, actor: Actor
) -> list[str]:
    """All of it or none. Returns the migrations that were applied."""
    with db.transaction():
        applied = schema.migrate(db)
        is_new = pepper.pin(db, actor.pepper)
        if is_new and not may_be_new:
            raise NotProvisioned("this update would swap the database for an empty one; was DatabaseSnapshot cleared?")
        roles.provision(db, logins)
        outages.interrupt(db)  # by the upgrade, restore or restart that this is part of
        # Not "if it is missing": a platform chain that has vanished must stay a divergence.
        if is_new:
            writer.create_chain(db, Entry(PLATFORM_CHAIN, "platform.create", PLATFORM), actor)
        elif applied:
            from tamperline import upgrade  # it loads the verifier, which most deployments do not need here

            if upgrade.MIGRATION in applied:
                upgrade.begin_sealing(db, actor)
        if first_admin:
            _appoint(db, first_admin, actor)
    return applied


def _appoint(db: Connection, admin: FirstAdmin, actor: Actor) -> None:
    """Someone whose grant was revoked does not get it back with the next deployment, unless that names them anew."""
    grant = Grant(PLATFORM, "admin", f"user:{admin.identity_id}")
    is_due = admin.is_newly_named or not grants.is_on_record(db, actor.pepper, grant)
    if is_due and not grants.is_in_force(db, actor.pepper, grant):
        grants.give(db, grant, actor=actor)
    if admin.instead_of:
        grants.revoke(db, Grant(PLATFORM, "admin", f"user:{admin.instead_of}"), actor=actor)
