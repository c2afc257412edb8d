"""Bringing a database, new or old, to what this release needs."""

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


def install(
    db: Connection, logins: dict[str, roles.Login], *, first_admin: UUID | None, may_be_new: bool, actor: Actor
) -> list[str]:
    """All of it or none. Returns the migrations that were applied."""
    with db.transaction():
        applied = schema.migrate(db)
        is_new = pepper.pin(db, actor.pepper)
        if is_new and not may_be_new:
            raise NotProvisioned("this update would swap the database for an empty one; was DatabaseSnapshot cleared?")
        roles.provision(db, logins)
        outages.interrupt(db)  # by the upgrade, restore or restart that this is part of
        # Not "if it is missing": a platform chain that has vanished must stay a finding.
        if is_new:
            writer.create_chain(db, Entry(PLATFORM_CHAIN, "platform.create", PLATFORM), actor)
        elif applied:
            from tamperline import upgrade  # it loads the verifier, which most deployments do not need here

            if upgrade.MIGRATION in applied:
                upgrade.begin_sealing(db, actor)
        if first_admin and not grants.is_in_force(
            db, actor.pepper, grant := Grant(PLATFORM, "admin", f"user:{first_admin}")
        ):
            grants.give(db, grant, actor=actor)
    return applied
