"""Who made a change, its lines and its story, as answers. Only what matches its digest gets here."""

from collections.abc import Sequence

from tamperline.api.answers import fields_of
from tamperline.api.groups import NamedNode
from tamperline.api.violations import ChangedBy, ChangedLine, ChangedLines, Story, StoryItem
from tamperline.violations import detail_store, group_lines, groups, stories
from tamperline.violations.details import Details, Lines, Who
from tamperline.violations.edits import Difference
from tamperline.violations.group_lines import UsualEdit
from tamperline.violations.group_list import ListedGroup
from tamperline.violations.lifecycle import StoredViolation
from tamperline.web.operator import Call
from tamperline.web.paging import within_size

from .violation_answers import Fields, rows

LINES_IN_A_LIST = 20


def of_groups(call: Call, page: Sequence[ListedGroup]) -> dict[str, Fields]:
    """By group, the members of its answer."""
    samples = group_lines.samples(call.db, page)
    shown = [
        (group, sample.details.lines, sample.node_name)
        for group, *_ in page
        if (sample := samples.get(group.id)) and sample.details.lines
    ]
    usual = group_lines.usual_edits(call.db, shown)
    return {
        id_: {
            "lines": details.lines and _lines(details.lines, usual.get(id_), LINES_IN_A_LIST),
            "lines_state": _state(details, "lines"),
            "lines_violation_id": violation_id,
            "lines_node": NamedNode(id=node_id, name=node_name),
        }
        for id_, (violation_id, node_id, node_name, details) in samples.items()
    }


def read(call: Call, violation: StoredViolation) -> Details:
    has_any = violation.who_digest or violation.lines_digest
    return detail_store.read(call.db, [violation.id]).get(violation.id, Details()) if has_any else Details()


def of_violation(call: Call, violation: StoredViolation, details: Details, node_name: str | None) -> Fields:
    lines = None
    if details.lines:
        its_group = groups.by_id(call.db, [violation.group_id]).values()
        usual = group_lines.usual_edits(call.db, [(group, details.lines, node_name) for group in its_group])
        lines = _lines(details.lines, usual.get(violation.group_id), None)
    return {
        "who": details.who and ChangedBy(**details.who),
        "who_state": _state(details, "who"),
        "lines": lines,
        "lines_state": _state(details, "lines"),
    }


def story(call: Call, violation: StoredViolation, who: Who | None, beside: object) -> Story | None:
    """As much of it as fits into one answer `beside` the rest."""
    found, is_complete = stories.around(call.db, violation, who or {})
    if not found:
        return None
    its_rows = rows(call, [each.violation for each in found], with_count=True)
    items = [StoryItem(**fields_of(row), who=ChangedBy(**each.who)) for each, row in zip(found, its_rows, strict=True)]
    fitting = len(within_size(items, beside=beside))
    in_order = sorted(range(fitting), key=lambda n: found[n].place)
    return Story(items=[items[n] for n in in_order], complete=is_complete and fitting == len(items))


def _state(details: Details, part: str) -> str | None:
    return "erased" if part in details.erased else "altered" if part in details.altered else None


def _lines(lines: Lines, usual: UsualEdit | None, most: int | None) -> ChangedLines:
    further, lacking = usual.difference if usual else Difference(set(), [])
    changed = lines["changed"]
    order = sorted(range(len(changed)), key=lambda n: n not in further)[:most]
    return ChangedLines(
        changed=[ChangedLine(**changed[n], further=n in further or None) for n in order],
        omitted=lines.get("omitted") or None,
        more=len(changed) - len(order) + len(lacking) - len(lacking[:most]) or None,
        lacking=[ChangedLine(**line) for line in lacking[:most]] or None,
        usual_group_id=usual and usual.group_id,
        usual_node_count=usual and usual.hosts,
    )
