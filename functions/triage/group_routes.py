"""Triage by incident: groups, and their timeline."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial

from tamperline.access import policy
from tamperline.access.model import PLATFORM
from tamperline.errors import Refusal
from tamperline.fleet import domains, node_store
from tamperline.times import format_time, now
from tamperline.violations import attributes, group_list
from tamperline.violations.group_list import ListedGroup
from tamperline.violations.lifecycle import SHORT_KINDS
from tamperline.violations.urgency import Marks
from tamperline.web.operator import Call, requires
from tamperline.web.paging import Pager
from tamperline.web.response import Response, without_none
from tamperline.web.violation_access import ViolationAccess, record_listing

from . import wire
from .services import Services

GROUPS = "integrity_violation.groups"
MAX_BARS = 200
_BAR_SECONDS = (60, 300, 900, 3600, 6 * 3600, 86400, 7 * 86400)


@requires(policy.SEE_VIOLATIONS)
def list_groups(call: Call, services: Services) -> Response:
    with call.recording_refusals(GROUPS, PLATFORM):
        access = ViolationAccess(call)
        listing = "groups:unusual" if call.request.query.get("order") == "unusual" else "groups"
        pager = Pager[ListedGroup](call, listing, filters=[*wire.FILTERS, "order", "repeats"])
        order = call.request.query_choice("order", ("recent", "unusual"))
        filters, fold = wire.read_filter(call.request), wire.folds_repeats(call.request)
    until, *after = pager.after or [format_time(now())]

    def selection(listed: ListedGroup) -> str:
        """All that a bulk transition needs to touch exactly these rows, sealed so that it cannot be widened."""
        group, members, _ = listed
        chosen = replace(filters.without_groups(), group=group.id, domain_id=group.domain_id)
        count = members.findings if fold else members.reports
        return services.cursors.seal(["selection", without_none(**vars(chosen)), until, members.seen_seq, count, fold])

    def show(page: Sequence[ListedGroup]) -> Iterator[dict[str, object]]:
        slugs = domains.slugs(call.db, (each.group.domain_id for each in page))
        node_names = node_store.names(call.db, slugs, (id_ for each in page for id_ in each.members.some_nodes))
        for listed in page:
            group, members, marks = listed.group, listed.members, listed.members.marks or Marks()
            yield without_none(
                id=group.id,
                domain_id=group.domain_id,
                domain_slug=slugs.get(group.domain_id),
                kind=SHORT_KINDS[group.kind],
                artifact_id=group.artifact_id,
                observed_checksum=wire.encoded(group.observed_checksum),
                observed_fingerprint=group.observed_fingerprint,
                change=group.change,
                observed_attributes=attributes.shown(group.observed_attributes),
                expected_attributes=attributes.shown(members.expected_attributes),
                count=members.reports,
                finding_count=members.findings,
                node_count=members.hosts,
                current_node_count=members.current_hosts,
                nodes=[without_none(id=node_id, name=node_names.get(node_id)) for node_id in members.some_nodes],
                first_seen=members.first_seen,
                last_seen=members.last_seen,
                outlier=group.is_outlier,
                widespread=listed.is_widespread,
                routine=listed.is_routine,
                recent_node_count=group.hosts,
                usual_node_count=group.usual_hosts,
                recurred=marks.recurred,
                went_back=marks.went_back,
                gains_privilege=members.gains_privilege,
                **wire.urgency(listed.reasons),
                selection=selection(listed),
            )

    visible = access.listed(filters)
    filters = wire.narrowed(call, visible.domain_ids, filters)
    query = group_list.Query(visible.domain_ids, filters, until, fold)
    page = group_list.most_unusual if order == "unusual" else group_list.most_recent
    items = pager.read_together(
        partial(page, call.db, query, after or None), position=lambda last: (until, *last.position), show=show
    )
    record_listing(call, GROUPS, visible, len(items))
    return pager.respond(items, incomplete=visible.incomplete)


@requires(policy.SEE_VIOLATIONS)
def get_timeline(call: Call, _: Services) -> Response:
    relation = "integrity_violation.timeline"
    with call.recording_refusals(relation, PLATFORM):
        access = ViolationAccess(call)
        call.request.check_query([*wire.FILTERS, "repeats"])
        filters, fold = wire.read_filter(call.request), wire.folds_repeats(call.request)
        since, until = filters.earliest, filters.latest or now()
        span = (until - since).total_seconds() if since else 7 * 86400
        if not 0 < span <= MAX_BARS * _BAR_SECONDS[-1] or until.year < 2000:
            raise Refusal("invalid_filter", f"to must be after from, by at most {MAX_BARS} weeks, and in this century")
    since = until - timedelta(seconds=span)
    seconds = next(width for width in _BAR_SECONDS if span / width <= MAX_BARS)
    visible = access.listed(filters)
    filters = wire.narrowed(call, visible.domain_ids, filters)
    query = group_list.Query(visible.domain_ids, filters, fold=fold)
    counts = Counter(group_list.timeline(call.db, query, since, until, seconds))
    record_listing(call, relation, visible, len(counts))
    bars = [
        {"from": since + timedelta(seconds=n * seconds), "count": counts[n]} for n in range(math.ceil(span / seconds))
    ]
    return Response(200, without_none(bucket_seconds=seconds, items=bars, incomplete=visible.incomplete))
