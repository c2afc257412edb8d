"""Sending the canary as an agent would, from the doctor's own node in its own Domain."""

import base64
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from uuid import UUID

from tamperline.fleet import canary
from tamperline.ids import RESERVED_DOMAIN
from tamperline_cli.doctor.deadline import Deadline
from tamperline_cli.doctor.results import Failed, NotChecked, asking
from tamperline_client import ApiError, Client, models

DOMAIN_ID, NODE_ID = str(RESERVED_DOMAIN), str(canary.NODE_ID)
SLUG = "tamperline-doctor"
_MOST_KEYS = 10


def require_platform_admin(api: Client, me: models.Me) -> None:
    """Before anything is changed. It asks for a canary that cannot exist, which only a platform admin may."""
    try:
        api.canary(str(UUID(int=0)))
    except ApiError as error:  # any other is as expected, or is a fault that the message's check will name
        if error.code == "permission_denied":
            raise NotChecked(_role_needed(me)) from None


def _role_needed(me: models.Me) -> str:
    needs = "this and the rest need the role admin on the platform"
    if me["roles"]:
        return needs
    advice = f"to become the first admin under your own issuer, deploy again with FirstAdmin={me['identity_id']}"
    return f"{needs}, and you have no role; {advice}"


def prepare(api: Client) -> None:
    """The Domain, its node, and the right to read them. Each is made only if it is missing."""
    with asking("admin", "could not set up the doctor's Domain"):
        try:
            node = next(api.nodes(domain_id=DOMAIN_ID), None)
        except ApiError as error:
            if error.code != "domain_not_found":
                raise
            node = None
            _create_domain(api)
        if node is None:
            api.put_node(NODE_ID, domain_id=DOMAIN_ID, project_id=DOMAIN_ID, resource_id=NODE_ID, name="canary")
        elif node["state"] == "retired":
            api.reinstate_node(NODE_ID)
        me, domain = api.me(), f"domain:{DOMAIN_ID}"
        if not any(
            each["object"] == domain and each["relation"] in ("owner", "admin", "auditor") for each in me["roles"]
        ):
            api.grant(domain, "auditor", f"user:{me['identity_id']}")


def _create_domain(api: Client) -> None:
    """Its id makes it the doctor's. A Domain that has the slug is someone else's."""
    try:
        api.put_domain(DOMAIN_ID, SLUG)
    except ApiError as error:
        if error.code != "slug_taken":
            raise
        api.put_domain(DOMAIN_ID, f"{SLUG}-{secrets.token_hex(4)}")


def send(api: Client, url: str | None, deadline: Deadline) -> models.IntegrityViolationDetail:
    """Returns the violation as operators see it. Its digest is new each time, so that it is no repeat."""
    digest = base64.b64encode(secrets.token_bytes(32)).decode()
    reported = models.ReportedViolation(
        kind="binary_checksum", detected_by="startup_scan", artifact_id=canary.ARTIFACT_ID, observed_checksum=digest
    )
    try:
        if not any(_report_with_new_key(api, url, reported) for _ in islice(deadline.polls(), _MOST_KEYS)):
            raise Failed("each new key was refused; unless many runs are under way, read the ingest function's log")
    finally:
        with suppress(ApiError):  # the service then revokes it, as after a run that is killed
            api.revoke_node_key(NODE_ID)
    with asking("triage", "it was accepted, but cannot be read"):
        if not (stored := next(api.violations(domain_id=DOMAIN_ID, digest=digest), None)):
            raise Failed(f"it was accepted, but is in no list; run `tamperline audit verify --evidence -d {DOMAIN_ID}`")
        return api.violation(stored["id"])


def _report_with_new_key(api: Client, url: str | None, reported: models.ReportedViolation) -> bool:
    """False if another run has replaced the key in between. The key is never written down."""
    with asking("admin", "could not get a key for the canary's node"), _unless_key_replaced():
        key = api.issue_node_key(NODE_ID)
        with asking("ingest", "it was not accepted"), _unless_key_replaced(), Client(url, node_key=key) as node:
            node.report([reported])
            return True
    return False


@contextmanager
def _unless_key_replaced() -> Iterator[None]:
    try:
        yield
    except ApiError as error:
        if error.code not in ("nsk_revoked", "node_key_revoked"):
            raise
