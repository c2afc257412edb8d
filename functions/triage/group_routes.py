"""Triage by incident: groups, their timeline, and bulk transitions."""

import math
from collections import Counter
from dataclasses import replace
from datetime import timedelta
from typing import Annotated, Literal, Self
from uuid import UUID

from pydantic import Field, model_validator

from tamperline.access.model import PLATFORM, Permission, domain
from tamperline.errors import Outage, Refusal
from tamperline.outbox.wake import wake_relay
from tamperline.times import Clock, countdown, format_time, now
from tamperline.violations import bulk, groups, store, triage
from tamperline.violations.lifecycle import SHORT_KINDS, Action, valid_reason
from tamperline.web import body
from tamperline.web.operator import Attempt, Call, authenticated
from tamperline.web.paging import Pager
from tamperline.web.response import Response, present

from . import gates, wire
from .services import Services

GROUPS = "integrity_violation.groups"
BULK_SECONDS = 15.0
MAX_IDS = bulk.CHUNK
MAX_BARS = 200
_BAR_SECONDS = (60, 300, 900, 3600, 6 * 3600, 86400, 7 * 86400)


class BulkRequest(body.Body):
    action: Literal["acknowledge", "resolve", "reopen"]
    reason: str | None = None
    ids: Annotated[list[body.Id], Field(min_length=1, max_length=MAX_IDS)] | None = None
    selection: str | None = None

    @model_validator(mode="after")
    def _one_way_to_select(self) -> Self:
        if (self.ids is None) == (self.selection is None):
            raise ValueError("must hold either ids or selection")
        return self


@authenticated
def list_groups(call: Call, services: Services) -> Response:
    with call.attempting(GROUPS, PLATFORM):
        call.require(gates.READ_PLATFORM)
        wanted = wire.read_filter(call.request, only_beside=("limit", "cursor"))
        pager = Pager[groups.Group](call, "groups")
    until, *after = pager.after or [format_time(now())]
    found = pager.fetch(
        lambda limit: groups.page(call.db, wanted, until, (after[0], after[1]) if after else None, limit),
        lambda last: (until, last.last_seen, last.id),
    )

    def show(group: groups.Group) -> dict[str, object]:
        # All that a bulk transition needs to touch exactly these rows, sealed so that it cannot be widened.
        members = replace(wanted, group=group.id, domain_id=group.domain_id, kind=group.kind)
        return present(
            id=group.id,
            domain_id=group.domain_id,
            kind=SHORT_KINDS[group.kind],
            artifact_id=group.artifact_id,
            observed_checksum=wire.encoded(group.observed_checksum),
            observed_fingerprint=group.observed_fingerprint,
            count=group.violations,
            node_count=group.node_count,
            first_seen=group.first_seen,
            last_seen=group.last_seen,
            outlier=group.outlier,
            selection=services.cursors.seal(["selection", vars(members), until, group.seen_seq, group.violations]),
        )

    visible, incomplete = gates.disclose(call, GROUPS, found, lambda group: group.domain_id)
    return pager.respond([show(group) for group in visible], incomplete=incomplete)


@authenticated
def get_timeline(call: Call, _: Services) -> Response:
    relation = "integrity_violation.timeline"
    with call.attempting(relation, PLATFORM):
        call.require(gates.READ_PLATFORM)
        wanted = wire.read_filter(call.request, only_beside=("from", "to"))
        until = call.request.query_time("to", code="invalid_filter") or now()
        since = call.request.query_time("from", code="invalid_filter")
        span = (until - since).total_seconds() if since else 7 * 86400
        if not 0 < span <= MAX_BARS * _BAR_SECONDS[-1] or until.year < 2000:
            raise Refusal("invalid_filter", f"to must be after from, by at most {MAX_BARS} weeks, and in this century")
    since = until - timedelta(seconds=span)
    seconds = next(width for width in _BAR_SECONDS if span / width <= MAX_BARS)
    counts = Counter[int]()
    found = groups.timeline(call.db, wanted, since, until, seconds)
    visible, incomplete = gates.disclose(call, relation, found, lambda bar: bar.domain_id)
    for bar in visible:
        counts[bar.position] += bar.violations
    bars = [
        {"from": since + timedelta(seconds=n * seconds), "count": counts[n]} for n in range(math.ceil(span / seconds))
    ]
    return Response(200, present(bucket_seconds=seconds, items=bars, incomplete=incomplete))


@authenticated
def decide_many(call: Call, services: Services) -> Response:
    seconds_left = countdown(BULK_SECONDS)
    with call.attempting("integrity_violation.bulk", PLATFORM) as attempt:
        sent = body.read(call.request, BulkRequest, max_bytes=65536)
        change = triage.Change(Action(sent.action), valid_reason(sent.reason), call.actor)
        call.require_step_up(services.settings)
        call.require(gates.READ_PLATFORM)
        if sent.ids:
            outcome = _by_ids(call, sent.ids, change, seconds_left)
        else:
            outcome = _by_selection(call, attempt, sent.selection or "", change, seconds_left)
    if outcome.changed:
        wake_relay(services.settings)
    results = outcome.skipped | dict.fromkeys(outcome.changed, "changed")
    answer = present(
        changed=len(outcome.changed),
        skipped=outcome.reasons,
        complete=outcome.complete,
        items=sent.ids and [{"id": id_, "result": results[id_]} for id_ in dict.fromkeys(sent.ids) if id_ in results],
    )
    return Response(200, answer)


def _by_ids(call: Call, ids: list[UUID], change: triage.Change, seconds_left: Clock) -> bulk.Outcome:
    key = call.request.idempotency_key(code="invalid_header")
    found = bulk.find(call.db, ids)
    readable = call.sift("read", (domain(each.domain_id) for each in found))
    if None in readable.values():
        raise Outage("the authorizer could not decide")  # "not found" would be untrue
    visible = [each for each in found if readable[domain(each.domain_id)]]
    outcome = bulk.decide_each_domain(call.db, visible, change, seconds_left, key=key, asked=ids)
    outcome.skipped |= dict.fromkeys(set(ids) - {each.id for each in visible}, "not_found")
    return outcome


def _by_selection(
    call: Call, attempt: Attempt, sealed: str, change: triage.Change, seconds_left: Clock
) -> bulk.Outcome:
    content = call.services.cursors.unseal(sealed)
    if content is None or content[0] != "selection":
        raise Refusal("invalid_body", "selection is not one that the list of groups gave; list them again")
    selection = bulk.Selection(store.Filter(**content[1]), *content[2:])
    attempt.domain_id = UUID(content[1]["domain_id"])
    call.require(Permission("read", domain(attempt.domain_id)), wanted="read on the group's Domain")
    return bulk.decide_group(call.db, selection, change, seconds_left)
