"""Who is acting, in which request."""

from dataclasses import dataclass
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper

SERVICE_SUBJECTS = tuple(f"system:{job}" for job in ("migrate", "watch", "approvals", "doctor", "notify", "packages"))
MIGRATION, WATCH, APPROVALS, DOCTOR, NOTIFY, PACKAGES = SERVICE_SUBJECTS


@dataclass(frozen=True, slots=True, repr=False)
class Actor:
    subject: str  # `user:<identity id>`, `node:<id>`, `enrolment_token:<id>` or `system:<job>`
    correlation_id: str
    pepper: Pepper
    ip: str | None = None
    user_agent: str | None = None

    def scope_in(self, domain_id: UUID) -> bytes:
        """Stands for this actor in one Domain, and names nobody."""
        return self.pepper.lineage(domain_id, self.subject)
