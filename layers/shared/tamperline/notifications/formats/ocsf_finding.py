"""A message as an OCSF Detection Finding."""

from typing import Any

from tamperline import ocsf
from tamperline.notifications.formats import wording
from tamperline.notifications.message import Group, Message, shortened

_SEVERITIES = {"info": "Informational", "warning": "Medium", "error": "High", "critical": "Critical"}
_MAX_BRIEF_NAME = 16


def finding(message: Message, *, brief: bool = False, listed: int | None = None) -> dict[str, Any]:
    """A `brief` one has no description, shortens file names beside their paths, and names one host of each group."""
    groups = message.groups[:listed]
    of_groups = (node for group in groups for node in group.nodes[: 1 if brief else None])
    nodes = {node.id: node for node in (*of_groups, *message.named_nodes[:listed])}
    return ocsf.detection_finding(
        message.state,
        is_first=message.previous_state is None,
        severity=_SEVERITIES[wording.severity(message)],
        time=message.occurred_at,
        metadata={"uid": message.id, "event_code": message.type, "tenant_uid": message.domain and message.domain.id},
        message=wording.headline(message),
        finding_info={
            "uid": message.key,
            "title": wording.title(message),
            "desc": None if brief else "\n\n".join(wording.paragraphs(message)) or None,
            "types": [message.topic],
            "src_url": message.url,
        },
        evidences=[_evidence(group, brief=brief) for group in groups] or None,
        resources=[ocsf.node(each.id, each.name, last_seen_at=each.last_seen_at) for each in nodes.values()] or None,
        unmapped={
            "domain_slug": message.domain and message.domain.slug,
            "group_count": message.group_count,
            "node_count": message.node_count,
            "chain": message.chain and message.chain.model_dump(),
        },
    )


def _evidence(group: Group, *, brief: bool) -> dict[str, Any]:
    checksum = None if group.kind == "host_key" else group.observed_digest
    file = ocsf.file(group.artifact_id, checksum, "file" if group.same_edit else None)
    data = group.model_dump(exclude={"artifact_id", "nodes", *(["observed_digest"] if checksum else [])})
    if brief:
        file["name"] = shortened(file["name"], _MAX_BRIEF_NAME)
        data = {name: value for name, value in data.items() if value and name not in ("kind", "change")}
        data["urgent_reasons"] = [{"code": each.code} for each in group.urgent_reasons] or None
    return {"file": file, "data": data | {"node_ids": [node.id for node in group.nodes[: 1 if brief else None]]}}
