"""An approval as the source of the packages that it lists. `manifests` trusts them while the approval is in force."""

from hashlib import sha256

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.packages import manifests
from tamperline.packages.formats import approved_package
from tamperline.packages.formats import manifest as manifest_format
from tamperline.packages.formats.manifest import Manifest
from tamperline.violations.approvals import Approval

_IS_LISTED = """
    SELECT FROM plexsphere.approval_artifact WHERE (value, domain_id, approval_id, artifact_id) = (%s, %s, %s, %s)
"""
_STORED = "SELECT digest FROM plexsphere.manifest WHERE (approval_id, archive) = (%s, %s)"
_NAMES = """
    SELECT artifact_id FROM plexsphere.approval_artifact WHERE approval_id = %(id)s AND artifact_id LIKE '%%.deb'
        AND value IN (SELECT rtrim(encode(archive, 'base64'), '=') FROM plexsphere.manifest WHERE approval_id = %(id)s)
    ORDER BY artifact_id
"""


def add(db: Connection, approval: Approval, manifest: Manifest, *, actor: Actor) -> bool:
    """Tells whether it is new. An approval takes one manifest for each .deb that it lists."""
    digest, name = approved_package.artifact(manifest)
    if approval.state != "active":
        raise Refusal("approval_not_in_force", f"approval {approval.id} is {approval.state}")
    if not db.execute(_IS_LISTED, (digest.rstrip("="), approval.domain_id, approval.id, name)).rowcount:
        raise Refusal("package_not_approved", f"approval {approval.id} does not list {name} with this archive's digest")
    with db.transaction():
        subject = writer.pseudonym(db, actor.pepper, approval.domain_id, actor.subject)
        db.execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", (f"tamperline.packages.{approval.id}",))
        if stored := db.execute(_STORED, (approval.id, bytes.fromhex(manifest.archive))).fetchone():
            if stored[0] != sha256(manifest_format.encode(manifest)).digest():
                raise Refusal("package_not_approved", f"approval {approval.id} has another manifest for {name}")
            return False
        entries = manifests.record(db, actor.pepper, approval.domain_id, [manifest], approval_id=approval.id)
        writer.append_many(db, entries, actor, subject=subject)
    return True


def names(db: Connection, approval: Approval) -> list[str]:
    """Of those whose manifest has come."""
    return [name for (name,) in db.execute(_NAMES, {"id": approval.id})]
