"""/v1/domains/{domainId}/sources"""

from typing import cast
from uuid import UUID

from tamperline.access import policy
from tamperline.api.operations import CHANGED, Operation, Success
from tamperline.api.sources import Source, SourceKey, SourceList, SourceRequest, SourceType
from tamperline.db import idempotency
from tamperline.errors import Refusal
from tamperline.outbound import guard
from tamperline.packages.sources import keys, store
from tamperline.packages.sources.source import ADD, MAX_KEY_BYTES, REMOVE
from tamperline.web import body
from tamperline.web.domain_access import in_domain
from tamperline.web.operator import Attempt, Call, requires
from tamperline.web.response import Response

from .services import Services

MAX_BODY_BYTES = 2 * MAX_KEY_BYTES  # armor and base64 each add a third
_MAX_URL = 1000  # which leaves room for the paths below it


@Operation(
    "packages",
    "AddSource",
    "Trust a repository's signed packages",
    description="It is checked at once, but not within this request: its state says when that is done.",
    body=SourceRequest,
    answers={201: Success(Source, "The source. It may be one that existed, which is then checked again.")},
    never=[404],
)
@requires(policy.MANAGE_SOURCES)
def add_source(call: Call, services: Services) -> Response:
    with in_domain(call, ADD) as (domain_id, _):
        sent, db = body.read(call.request, SourceRequest, max_bytes=MAX_BODY_BYTES), call.db
        url, ring = _address(sent.url, services.reach), keys.keyring(sent.keys)

        def act() -> idempotency.Answer:
            id_, is_new = store.add(
                db, domain_id, sent.type, url, sent.suite or "", sent.components, ring, actor=call.actor
            )
            return {"id": str(id_), "is_new": is_new}

        call.require_step_up(services.settings)
        answer = idempotency.once(db, call.idempotency_key(), act)
    stored = store.get(call.db, call.actor.pepper, domain_id, UUID(answer["id"]))
    return Response(201, _show(stored, existed=not answer["is_new"]))


@Operation(
    "packages",
    "RemoveSource",
    "Stop trusting a source; the verdicts that rest on it stay",
    answers={200: Success(Source, "The source. The header X-Changed says whether it was trusted.", CHANGED)},
)
@requires(policy.MANAGE_SOURCES)
def remove_source(call: Call, services: Services) -> Response:
    with in_domain(call, REMOVE) as (domain_id, attempt):
        source_id, db = _in_path(call, domain_id, attempt).source.id, call.db

        def act() -> idempotency.Answer:
            store.lock(db, domain_id)
            store.retry_failed(db, domain_id)  # they may have waited only for this source
            return {"changed": store.remove(db, domain_id, source_id, actor=call.actor)}

        call.require_step_up(services.settings)
        answer = idempotency.once(db, call.idempotency_key(), act)
    shown = _show(store.get(call.db, call.actor.pepper, domain_id, source_id))
    return Response(200, shown, {"x-changed": "true" if answer["changed"] else "false"})


@Operation(
    "packages",
    "ListSources",
    "List a Domain's sources, oldest first",
    answers={200: Success(SourceList, "All that were not removed.")},
    never=[404],
)
@requires(policy.SEE_SOURCES)
def list_sources(call: Call, _: Services) -> Response:
    with in_domain(call, "source.list") as (domain_id, _attempt):
        stored = store.of_domain(call.db, call.actor.pepper, domain_id)
    return Response(200, SourceList(items=[_show(each) for each in stored]))


@Operation("packages", "GetSource", "Tell how a source is doing", answers={200: Success(Source, "The source.")})
@requires(policy.SEE_SOURCES)
def get_source(call: Call, _: Services) -> Response:
    with in_domain(call, "source.get") as (domain_id, attempt):
        return Response(200, _show(_in_path(call, domain_id, attempt)))


def _in_path(call: Call, domain_id: UUID, attempt: Attempt) -> store.Stored:
    source_id = call.request.path_id("source_id", code="invalid_source_id")
    attempt.object = f"source:{source_id}"
    return store.get(call.db, call.actor.pepper, domain_id, source_id)


def _address(url: str, reach: guard.Reach) -> str:
    try:
        if len(url) > _MAX_URL:
            raise guard.Forbidden(f"has {len(url)} characters; the most is {_MAX_URL}")
        guard.check_url(url, reach)
        if "?" in url or "#" in url:
            raise guard.Forbidden("must not hold a query or a fragment")
        if "$" in url:
            raise guard.Forbidden("must not hold a variable such as $basearch; write its value")
    except guard.Forbidden as error:
        raise Refusal("invalid_source_url", f"url {error}") from None
    return url.rstrip("/")


def _show(stored: store.Stored, *, existed: bool = False) -> Source:
    source = stored.source
    return Source(
        id=source.id,
        domain_id=source.domain_id,
        type=cast(SourceType, source.type),
        url=source.url,
        suite=source.suite or None,
        components=list(source.components),
        keys=[SourceKey(**each._asdict()) for each in keys.described(stored.keys)],
        state=stored.state,
        error=stored.error,
        failing_since=stored.failing_since,
        checked_at=stored.checked_at,
        index_date=stored.index_date,
        package_count=stored.package_count,
        created_at=source.created_at,
        removed_at=stored.removed_at,
        existed=existed or None,
    )
