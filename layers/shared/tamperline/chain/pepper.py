"""Where the pepper comes from."""

from functools import cache

from tamperline import aws
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection, one
from tamperline.errors import NotProvisioned
from tamperline.settings import Settings


class PepperSettings(Settings):
    pepper_secret: str


@cache
def load_pepper(secret_id: str) -> Pepper:
    """Fetched once: it never changes, and a report must not fail because Secrets Manager is slow."""
    return Pepper(aws.secret(secret_id))


def pin(db: Connection, pepper: Pepper) -> bool:
    """Tie the database to its pepper, and tell whether it had none yet. Another would rename everyone on it."""
    inserted = db.execute(
        "INSERT INTO plexsphere.installation VALUES ('pepper', %s) ON CONFLICT DO NOTHING", (pepper.fingerprint(),)
    )
    (pinned,) = one(db.execute("SELECT value FROM plexsphere.installation WHERE name = 'pepper'"))
    if pinned != pepper.fingerprint():
        raise NotProvisioned("this database was set up with another pepper; use the pepper that belongs to it")
    return inserted.rowcount > 0
