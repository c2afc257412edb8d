"""Taking a person off a chain, which goes on verifying."""

from dataclasses import replace
from datetime import datetime
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.db.connection import Connection, one

ERASE = "audit.erase-identity"


def erase(db: Connection, chain_id: UUID, identity_id: UUID, *, actor: Actor) -> tuple[bytes, datetime]:
    """Returns the pseudonym that their entries keep. The entry about it is what tells a verifier why rows are gone."""
    person = f"user:{identity_id}"
    with db.transaction():
        lineage = actor.pepper.lineage(chain_id, person)
        (generation,) = one(db.execute("SELECT plexsphere.retire_pseudonym(%s, %s)", (chain_id, lineage)))
        retired = actor.pepper.pseudonym(chain_id, person, generation)
        db.execute(
            "DELETE FROM plexsphere.audit_subject_pii WHERE chain_id = %s AND identity_id = %s", (chain_id, identity_id)
        )
        db.execute(
            """
            UPDATE plexsphere.node_integrity_violation SET acknowledged_by_subject = %s
            WHERE domain_id = %s AND acknowledged_by_subject = %s
            """,
            (retired.hex(), chain_id, person),
        )
        entry = Entry(chain_id, ERASE, f"pseudonym:{retired.hex()}")
        if actor.subject == person:  # this very entry must not bring them back
            writer.append(db, entry, replace(actor, subject="", ip=None, user_agent=None), subject=retired)
        else:
            writer.append(db, entry, actor)
    return retired, entry.occurred_at
