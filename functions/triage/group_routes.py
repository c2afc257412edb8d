"""Triage by incident: groups, and their timeline."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial

from tamperline.access.model import PLATFORM, VIEW
from tamperline.errors import Refusal
from tamperline.fleet import domains, node_store
from tamperline.times import format_time, now
from tamperline.violations import attributes, groups, repeats, standing
from tamperline.violations.lifecycle import SHORT_KINDS
from tamperline.web.operator import Call, authenticated
from tamperline.web.paging import Pager
from tamperline.web.response import Response, without_none

from . import gates, wire
from .services import Services

GROUPS = "integrity_violation.groups"
MAX_BARS = 200
_BAR_SECONDS = (60, 300, 900, 3600, 6 * 3600, 86400, 7 * 86400)


@authenticated
def list_groups(call: Call, services: Services) -> Response:
    with call.recording_refusals(GROUPS, PLATFORM):
        access = gates.Access(call, VIEW)
        listing = "groups:unusual" if call.request.query.get("order") == "unusual" else "groups"
        pager = Pager[groups.Judged](call, listing, filters=[*wire.FILTERS, "order", "repeats"])
        order = call.request.query_choice("order", ("recent", "unusual"))
        filters, fold = wire.read_filter(call.request), wire.folds_repeats(call.request)
    until, *after = pager.after or [format_time(now())]

    def selection(group: groups.Group) -> str:
        """All that a bulk transition needs to touch exactly these rows, sealed so that it cannot be widened."""
        members = replace(filters, group=group.id, domain_id=group.domain_id, kind=group.kind)
        # The group's id stands for these, and a path could be too long to seal. They only lead to an index.
        members = replace(members, artifact_id=None, artifact_prefix=group.artifact_id[:32], digest=group.digest)
        return services.cursors.seal(
            ["selection", without_none(**vars(members)), until, group.seen_seq, group.violations, fold]
        )

    def show(page: Sequence[groups.Judged]) -> Iterator[dict[str, object]]:
        slugs = domains.slugs(call.db, (group.domain_id for group, _ in page))
        node_names = node_store.names(call.db, slugs, (node_id for group, _ in page for node_id in group.some_nodes))
        fleet_sizes = standing.fleet_sizes(call.db, (group.domain_id for group, _ in page))
        recurred = repeats.recurred_groups(call.db, [group.key for group, _ in page])
        for group, found in page:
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
                expected_attributes=attributes.shown(group.expected_attributes),
                count=group.violations,
                node_count=group.node_count,
                nodes=[without_none(id=node_id, name=node_names.get(node_id)) for node_id in group.some_nodes],
                first_seen=group.first_seen,
                last_seen=group.last_seen,
                outlier=found.is_outlier,
                widespread=found.is_widespread(fleet_sizes[group.domain_id]),
                recent_node_count=found.hosts,
                usual_node_count=found.usual_hosts,
                recurred=group.id in recurred,
                gains_privilege=group.gains_privilege,
                selection=selection(group),
            )

    visible = access.visible(filters)
    query = groups.Query(visible.domain_ids, filters, until, fold)
    items = pager.read_together(
        partial(groups.most_unusual if order == "unusual" else groups.most_recent, call.db, query, after or None),
        position=lambda last: (until, *(last.rank if order == "unusual" else (last.group.last_seen, last.group.id))),
        show=show,
    )
    visible.record(call, GROUPS, len(items))
    return pager.respond(items, incomplete=visible.incomplete)


@authenticated
def get_timeline(call: Call, _: Services) -> Response:
    relation = "integrity_violation.timeline"
    with call.recording_refusals(relation, PLATFORM):
        access = gates.Access(call, VIEW)
        call.request.check_query(wire.FILTERS)
        filters = wire.read_filter(call.request)
        since, until = filters.earliest, filters.latest or now()
        span = (until - since).total_seconds() if since else 7 * 86400
        if not 0 < span <= MAX_BARS * _BAR_SECONDS[-1] or until.year < 2000:
            raise Refusal("invalid_filter", f"to must be after from, by at most {MAX_BARS} weeks, and in this century")
    since = until - timedelta(seconds=span)
    seconds = next(width for width in _BAR_SECONDS if span / width <= MAX_BARS)
    visible = access.visible(filters)
    counts = Counter(groups.timeline(call.db, visible.domain_ids, filters, since, until, seconds))
    visible.record(call, relation, len(counts))
    bars = [
        {"from": since + timedelta(seconds=n * seconds), "count": counts[n]} for n in range(math.ceil(span / seconds))
    ]
    return Response(200, without_none(bucket_seconds=seconds, items=bars, incomplete=visible.incomplete))
