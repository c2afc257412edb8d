"""What every route for operators starts with: a verified caller, and the gates that they must pass."""

import hmac
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar
from uuid import UUID

from pydantic import Field

from tamperline.access.authorizer import AuthorizerSettings, choose_authorizer
from tamperline.access.model import domain
from tamperline.access.policy import Rule
from tamperline.access.tokens import Principal, TokenSettings, Verifier
from tamperline.chain import people, writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import PLATFORM_CHAIN, Decision, Entry
from tamperline.chain.pepper import load_pepper
from tamperline.db import idempotency
from tamperline.db.connection import Connection, Database, DatabaseSettings, wait_for_disk
from tamperline.errors import Refusal
from tamperline.fleet import domains
from tamperline.outbox.commits import CommitSettings, announce
from tamperline.settings import Settings
from tamperline.web.attempts import replay_stored_refusal
from tamperline.web.cursors import Cursors, CursorSettings
from tamperline.web.permissions import Permissions, denial
from tamperline.web.request import Request
from tamperline.web.response import Response

WORK_SECONDS = 15.0  # after which work that is done in steps starts no further one; the gateway gives up at 30
CODES = {
    "invalid_body": 400,
    "invalid_cursor": 400,
    "invalid_filter": 400,
    "invalid_header": 400,
    "unauthenticated": 401,
    "cursor_binding_mismatch": 403,
    "permission_denied": 403,
    "idempotency_key_reused": 409,
    "request_body_too_large": 413,
}
_DECISIONS = {
    "permission_denied": Decision.DENIED,
    "cursor_binding_mismatch": Decision.OUT_OF_SCOPE,
    "step_up_required": Decision.CAVEAT_UNMET,
}


class OperatorSettings(DatabaseSettings, CommitSettings, TokenSettings, CursorSettings, AuthorizerSettings):
    pass


class StepUpSettings(Settings):
    step_up_acr: str = Field(default="", pattern=r"^[ !#-\[\]-~]*$")  # it goes into a quoted header value


class OperatorServices:
    def __init__(self, settings: OperatorSettings) -> None:
        self.database = Database(settings)
        self.verifier = Verifier.of(settings)
        self.cursors = Cursors(settings)
        self.authorizer = choose_authorizer(settings, self.database)
        self.pepper_secret = settings.pepper_secret
        self._commit_settings = settings

    def announce_commits(self) -> None:
        announce(self._commit_settings, self.database.commits)


@dataclass(repr=False)
class Attempt:
    """What a caller is trying to do, as the chain would tell it. A route refines it as it learns more."""

    relation: str
    object: str
    domain_id: UUID | None = None  # whose chain; the platform's if None or if there is no such Domain
    decision: Decision | None = None  # for a denial that the caller is shown as something else


@dataclass(repr=False)
class Call:
    """One request of an authenticated operator."""

    request: Request
    services: OperatorServices
    principal: Principal
    rule: Rule  # the route's
    began: float = field(default_factory=time.monotonic)

    @classmethod
    def begin(cls, request: Request, services: OperatorServices, rule: Rule, audience: str | None) -> Self:
        """Verify the token, and remember the name that it bears."""
        audience = audience or services.verifier.own_audience(request.pool_client_id)
        call = cls(request, services, services.verifier.verify(request.bearer, audience), rule)
        if call.principal.profile.fields():
            people.remember(call.db, call.actor.pepper, call.principal.identity_id, call.principal.profile)
        return call

    @property
    def db(self) -> Connection:
        return self.services.database.connection()

    @cached_property
    def actor(self) -> Actor:
        return self.request.actor(self.principal.subject, load_pepper(self.services.pepper_secret))

    def profiles(self, identity_ids: Iterable[UUID | None]) -> dict[UUID | None, dict[str, Any]]:
        """The name and e-mail of each of these people, as fields for an answer. Anyone else has none."""
        found = people.profiles(self.db, self.actor.pepper, identity_ids)
        return defaultdict(dict, {identity_id: profile.fields() for identity_id, profile in found.items()})

    @cached_property
    def permissions(self) -> Permissions:
        return Permissions(self.services.authorizer, self.principal.subject)

    def require(self, domain_id: UUID | None = None, *, rule: Rule | None = None, needs: str | None = None) -> None:
        """Hold the caller to the route's rule, on a Domain or else on the platform. `needs` words the denial."""
        rule = rule or self.rule
        if not self.permissions.meet(rule, domain_id):
            raise denial(needs or rule.roles(domain=domain(domain_id) if domain_id else None))

    def require_step_up(self, settings: StepUpSettings) -> None:
        """RFC 9470. The body repeats the values, since a gateway may rename the header."""
        accepted = settings.step_up_acr.split()
        if accepted and self.principal.acr.isdisjoint(accepted):
            values = " ".join(accepted)
            raise Refusal(
                "step_up_required",
                f"sign in again at one of these levels: {values}",
                fields={"acr_values": values},
                headers={"www-authenticate": f'Bearer error="insufficient_user_authentication", acr_values="{values}"'},
            )

    def idempotency_key(self, *, code: str = "invalid_header") -> idempotency.Key | None:
        """The caller's key, if they sent one, for this very method, path and body."""
        text = self.request.idempotency_key(code=code)
        if text is None:
            return None
        scope = self.actor.scope_in(PLATFORM_CHAIN)
        asked = f"{self.request.method} {self.request.path.lower()} ".encode() + self.request.body
        return idempotency.Key(scope, text, hmac.digest(scope, asked, "sha256").hex())  # a body may name a person

    def replaying_stored_refusal(self) -> AbstractContextManager[None]:
        if self.request.method == "GET" or not self.request.headers.get("x-call-id"):
            return nullcontext()
        return replay_stored_refusal(self.request, self.services.database, self.actor.scope_in(PLATFORM_CHAIN))

    def wait_for_what_was_read(self) -> None:
        """No answer may show a report that is not on disk yet. A request that changed something has waited already."""
        if self.request.method == "GET" or not self.services.database.commits.receipts:
            wait_for_disk(self.db, read_since=self.began)

    def append_best_effort(self, *entries: Entry) -> None:
        writer.append_best_effort(self.services.database, entries, self.actor)

    @contextmanager
    def recording_refusals(self, relation: str, object_: str, domain_id: UUID | None = None) -> Iterator[Attempt]:
        """Put any refusal from inside on a chain."""
        attempt = Attempt(relation, object_, domain_id)
        try:
            yield attempt
        except Refusal as refusal:
            known = attempt.domain_id and domains.find(self.db, attempt.domain_id)
            chain_id = known.id if known else PLATFORM_CHAIN
            decision = attempt.decision or _DECISIONS.get(refusal.code, Decision.REJECTED)
            entry = Entry(chain_id, attempt.relation, attempt.object, decision, detail={"code": refusal.code})
            self.append_best_effort(
                replace(entry, caveat_context={"step_up": ["acr"]}) if decision is Decision.CAVEAT_UNMET else entry
            )
            raise


S = TypeVar("S", bound=OperatorServices)


@dataclass(frozen=True)
class OperatorRoute(Generic[S]):
    """No valid token, no call; and no audit entry either, so that strangers cannot grow a chain."""

    handle: Callable[[Call, S], Response]
    rule: Rule
    audience: Callable[[Any], str] | None = None  # stands in for the API's own

    def __call__(self, request: Request, services: S) -> Response:
        call = Call.begin(request, services, self.rule, self.audience(services) if self.audience else None)
        with call.replaying_stored_refusal():
            response = self.handle(call, services)
        call.wait_for_what_was_read()
        return response


def requires(
    rule: Rule, *, audience: Callable[[Any], str] | None = None
) -> Callable[[Callable[[Call, S], Response]], OperatorRoute[S]]:
    """Name a route's rule. The route applies it, with `call.require`, once it knows which Domain is meant."""
    return lambda handle: OperatorRoute(handle, rule, audience)
