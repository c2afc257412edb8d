"""Triage by incident: groups, and their timeline."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial

from tamperline.access import policy
from tamperline.access.model import PLATFORM
from tamperline.api.groups import (
    GroupQuery,
    NamedNode,
    Timeline,
    TimelineBucket,
    TimelineQuery,
    ViolationGroup,
    ViolationGroupList,
)
from tamperline.api.operations import Operation, Success
from tamperline.errors import Refusal
from tamperline.fleet import domains, node_store
from tamperline.times import format_time, now
from tamperline.violations import group_list
from tamperline.violations.group_list import ListedGroup
from tamperline.violations.lifecycle import SHORT_KINDS
from tamperline.violations.urgency import Marks
from tamperline.web import query
from tamperline.web.operator import Call, requires
from tamperline.web.paging import Pager
from tamperline.web.response import Response
from tamperline.web.violation_access import ViolationAccess, record_listing

from . import detail_answers, violation_filters
from .services import Services
from .violation_answers import file_attributes, in_base64, urgency

GROUPS = "integrity_violation.groups"
MAX_BARS = 200
_BAR_SECONDS = (60, 300, 900, 3600, 6 * 3600, 86400, 7 * 86400)


@Operation(
    "integrity",
    "ListViolationGroups",
    "List violations by incident",
    query=GroupQuery,
    answers={200: Success(ViolationGroupList, "A page, from the Domains whose violations the caller may see.")},
)
@requires(policy.SEE_VIOLATIONS)
def list_groups(call: Call, services: Services) -> Response:
    with call.recording_refusals(GROUPS, PLATFORM):
        access = ViolationAccess(call)
        pager = Pager(call, "groups", GroupQuery, other_orders={"unusual": "groups:unusual"})
    visible, filters = violation_filters.resolve(call, access, pager.query)
    fold = pager.query.repeats == "fold"
    until, *after = pager.after or [format_time(now())]

    def selection(listed: ListedGroup) -> str:
        """All that a bulk transition needs to touch exactly these rows, sealed so that it cannot be widened."""
        group, members, _ = listed
        chosen = replace(filters.without_groups(), group=group.id, domain_id=group.domain_id)
        count = members.findings if fold else members.reports
        given = {name: value for name, value in vars(chosen).items() if value is not None}
        return services.cursors.seal(["selection", given, until, members.seen_seq, count, fold])

    def show(page: Sequence[ListedGroup]) -> Iterator[ViolationGroup]:
        slugs = domains.slugs(call.db, (each.group.domain_id for each in page))
        node_names = node_store.names(call.db, slugs, (id_ for each in page for id_ in each.members.some_nodes))
        lines = detail_answers.of_groups(call, page)
        for listed in page:
            group, members, marks = listed.group, listed.members, listed.members.marks or Marks()
            yield ViolationGroup(
                id=group.id,
                domain_id=group.domain_id,
                domain_slug=slugs.get(group.domain_id),
                kind=SHORT_KINDS[group.kind],
                artifact_id=group.artifact_id,
                observed_checksum=in_base64(group.observed_checksum),
                observed_fingerprint=group.observed_fingerprint,
                change=group.change,
                observed_attributes=file_attributes(group.observed_attributes),
                expected_attributes=file_attributes(members.expected_attributes),
                same_edit=group.has_edit or None,
                **lines.get(group.id, {}),
                count=members.reports,
                finding_count=members.findings,
                node_count=members.hosts,
                current_node_count=members.current_hosts,
                nodes=[NamedNode(id=node_id, name=node_names.get(node_id)) for node_id in members.some_nodes],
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
                **urgency(listed.reasons),
                selection=selection(listed),
            )

    wanted = group_list.Query(visible.domain_ids, filters, until, fold)
    page = group_list.most_unusual if pager.query.order == "unusual" else group_list.most_recent
    items = pager.read_together(
        partial(page, call.db, wanted, after or None), position=lambda last: (until, *last.position), show=show
    )
    record_listing(call, GROUPS, visible, len(items))
    return Response(200, ViolationGroupList(items=items, next_cursor=pager.next_cursor, incomplete=visible.incomplete))


@Operation(
    "integrity",
    "GetViolationTimeline",
    "Count violations over time",
    query=TimelineQuery,
    answers={200: Success(Timeline, f"Up to {MAX_BARS} buckets, oldest first.")},
)
@requires(policy.SEE_VIOLATIONS)
def get_timeline(call: Call, _: Services) -> Response:
    relation = "integrity_violation.timeline"
    with call.recording_refusals(relation, PLATFORM):
        access = ViolationAccess(call)
        asked = query.read(call.request, TimelineQuery)
        since, until = asked.since, asked.until or now()
        span = (until - since).total_seconds() if since else 7 * 86400
        if not 0 < span <= MAX_BARS * _BAR_SECONDS[-1] or until.year < 2000:
            raise Refusal("invalid_filter", f"to must be after from, by at most {MAX_BARS} weeks, and in this century")
    since = until - timedelta(seconds=span)
    seconds = next(width for width in _BAR_SECONDS if span / width <= MAX_BARS)
    visible, filters = violation_filters.resolve(call, access, asked)
    wanted = group_list.Query(visible.domain_ids, filters, fold=asked.repeats == "fold")
    counts = Counter(group_list.timeline(call.db, wanted, since, until, seconds))
    record_listing(call, relation, visible, len(counts))
    bars: list[TimelineBucket] = [
        {"from": since + timedelta(seconds=n * seconds), "count": counts[n]} for n in range(math.ceil(span / seconds))
    ]
    return Response(200, Timeline(bucket_seconds=seconds, items=bars, incomplete=visible.incomplete))
