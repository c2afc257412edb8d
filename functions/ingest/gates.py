"""What every route of a node does first: tell the node by its key, and keep it to its own path."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from uuid import UUID

from pydantic import Field

from tamperline.chain import writer
from tamperline.chain.entry import Decision, Entry
from tamperline.chain.pepper import PepperSettings, load_pepper
from tamperline.db.connection import Connection, Database, DatabaseSettings
from tamperline.errors import Refusal
from tamperline.fleet import admission
from tamperline.fleet.keys import NodeKey
from tamperline.fleet.placement import Placement
from tamperline.outbox.commits import CommitSettings, announce
from tamperline.settings import AcceptedStatus
from tamperline.telemetry import logger, measure
from tamperline.violations import intake
from tamperline.web.request import Request

_USUAL_STEPS = ("file_lists_missing", "no_comparison_owed")  # refusals that a sound agent meets


class Settings(DatabaseSettings, PepperSettings, CommitSettings):
    destination_bucket: str
    accepted_status: AcceptedStatus = 202
    ingest_max_body_bytes: int = Field(default=32768, ge=1, le=1 << 20)


class Services:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.locked_chains = writer.LockedChains()
        self.pepper = load_pepper(settings.pepper_secret)

    def announce_commits(self) -> None:
        announce(self.settings, self.database.commits)


def admit(request: Request, services: Services, relation: str) -> Placement:
    return admit_holder(request, services, relation).node


def admit_holder(
    request: Request, services: Services, relation: str, is_canary: Callable[[Placement], bool] = lambda _: False
) -> admission.KeyHolder:
    """The node whose live key this request bears. Every other request gets one and the same answer."""
    key = NodeKey.parse(request.bearer)
    holder = admission.identify(services.database.connection(), services.pepper, key) if key else None
    if holder and not holder.revoked:
        return holder
    refusal = admission.key_refused()
    if key and holder:
        admission.note_reappearance(services.database.connection(), key)
        if not is_canary(holder.node):  # two runs of the doctor replace each other's key
            measure("RevokedKeyUses")
        _append_refusal(request, services, holder.node, relation, Decision.DENIED, refusal.code)
    else:
        measure("UnauthenticatedRequests")
    raise refusal


@contextmanager
def own_request(request: Request, services: Services, node: Placement, relation: str) -> Iterator[Connection]:
    """Lets a node use only its own path, and puts on the chain whatever is refused or fails inside."""
    logger.thread_safe_append_keys(node_id=node.node_id, domain_id=node.domain_id)
    try:
        db = services.database.connection()
        services.locked_chains.fail_if_locked(db, node.domain_id)
        admission.require_own_path(node.node_id, request.params["id"])
        yield db
    except Exception as error:
        if not (isinstance(error, Refusal) and error.code in _USUAL_STEPS):
            measure("ReportsRefused")  # the agent resends the same for ever, so someone has to look
            _append_failure(request, services, node, relation, error)
        raise


def _append_failure(request: Request, services: Services, node: Placement, relation: str, error: Exception) -> None:
    if services.locked_chains.is_lock_timeout(error, node.domain_id):
        measure("AuditWritesLost")  # a second wait for the chain would only hold up the answer
    elif not isinstance(error, Refusal):
        _append_refusal(request, services, node, relation, Decision.FAILED, "internal")
    elif error.code == "node_id_mismatch":
        _append_refusal(request, services, node, intake.PATH_GATE, Decision.OUT_OF_SCOPE, error.code)
    else:
        _append_refusal(request, services, node, relation, Decision.REJECTED, error.code)


def _append_refusal(
    request: Request, services: Services, node: Placement, relation: str, decision: Decision, code: str
) -> None:
    subject = f"node:{node.node_id}"
    entry = Entry(UUID(node.domain_id), relation, subject, decision, detail={"code": code})
    writer.append_best_effort(services.database, [entry], request.actor(subject, services.pepper))
