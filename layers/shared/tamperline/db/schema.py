"""Numbered SQL migrations."""

import hashlib
from importlib import resources

from tamperline.db.connection import Connection, one
from tamperline.errors import NotProvisioned

_BOOKKEEPING = """
    CREATE SCHEMA IF NOT EXISTS plexsphere;
    CREATE TABLE IF NOT EXISTS plexsphere.schema_migration (
        name       text PRIMARY KEY,
        sha256     text NOT NULL,
        applied_at timestamptz NOT NULL DEFAULT now()
    )
"""


def migrations() -> dict[str, str]:
    """Each migration's SQL by file name, in the order of application."""
    files = resources.files("tamperline.db").joinpath("migrations").iterdir()
    return dict(sorted((file.name, file.read_text("utf-8")) for file in files if file.name.endswith(".sql")))


def lock(db: Connection) -> None:
    """Make other installers of this database wait for the end of the current transaction."""
    db.execute("SELECT pg_advisory_xact_lock(hashtextextended('tamperline.schema', 0))")


def migrate(db: Connection) -> list[str]:
    """Apply what is missing, all of it or none, and return its names. Safe to run twice or at once."""
    (encoding,) = one(db.execute("SHOW server_encoding"))
    if encoding != "UTF8":
        raise NotProvisioned(f"the database's encoding is {encoding}; create it with ENCODING 'UTF8'")
    applied_now = []
    with db.transaction():
        lock(db)
        db.execute(_BOOKKEEPING)
        applied: dict[str, str] = dict(db.execute("SELECT name, sha256 FROM plexsphere.schema_migration").fetchall())
        for name, sql in migrations().items():
            digest = hashlib.sha256(sql.encode()).hexdigest()
            if name not in applied:
                db.execute(sql)
                db.execute("INSERT INTO plexsphere.schema_migration (name, sha256) VALUES (%s, %s)", (name, digest))
                applied_now.append(name)
            elif applied[name] != digest:
                raise NotProvisioned(f"migration {name} is not the one that this database was built with")
    return applied_now


def is_current(db: Connection) -> bool:
    """Whether every migration that this code knows has been applied."""
    return migrations().keys() <= {name for (name,) in db.execute("SELECT name FROM plexsphere.schema_migration")}
