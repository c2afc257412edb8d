"""What the archive knows of the entries that a restore has lost.

Only the last entry on each topic is kept: on one grant, one node's key, one approval. Entries are ordered by their
sealed times. Their numbers would not do, since each restore gives the same numbers out again.
"""

import json
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial
from itertools import islice
from typing import NamedTuple, Self

from tamperline.access import grants
from tamperline.chain import erasure, seal
from tamperline.checkpoints import archive
from tamperline.checkpoints.store import Epoch
from tamperline.db.connection import Connection
from tamperline.errors import OutOfTime
from tamperline.fleet import enrolment_tokens, node_keys, nodes, retirement
from tamperline.packages.hosts.evidence import RECORD_INVENTORY
from tamperline.packages.sources import source
from tamperline.times import Clock
from tamperline.verification.stores.trusted_stores import ChainAnchors
from tamperline.verification.stretch import CHAIN
from tamperline.violations import approval_format, detail_erasure
from tamperline.violations.details import PARTS
from tamperline.violations.intake import RECORD
from tamperline.violations.lifecycle import Action

MAX_TOPICS = 20_000  # of each kind, so that a flood of one kind crowds out no other
_OBJECTS_AT_ONCE = 8


class Kind(StrEnum):
    APPROVAL = "approval"
    DETAIL = "detail"
    ENROLMENT = "enrolment"
    ERASURE = "erasure"
    GRANT = "grant"
    KEY = "key"
    NODE = "node"
    REPORT = "report"
    SOURCE = "source"
    TOKEN = "token"  # noqa: S105
    VIOLATION = "violation"


_KINDS = {
    approval_format.WITHDRAW: [Kind.APPROVAL],
    detail_erasure.ERASED: [Kind.DETAIL],
    erasure.ERASE: [Kind.ERASURE],
    grants.GRANT: [Kind.GRANT],
    grants.REVOKE: [Kind.GRANT],
    node_keys.ISSUE: [Kind.KEY],
    node_keys.REVOKE: [Kind.KEY],
    nodes.ENROL: [Kind.NODE, Kind.ENROLMENT],
    nodes.DELETE: [Kind.NODE, Kind.KEY],
    retirement.RETIRE: [Kind.NODE, Kind.KEY],
    retirement.REINSTATE: [Kind.NODE],
    enrolment_tokens.REVOKE: [Kind.TOKEN],
    source.REMOVE: [Kind.SOURCE],
    RECORD: [Kind.REPORT],
    RECORD_INVENTORY: [Kind.REPORT],
    Action.REOPEN.relation: [Kind.VIOLATION],
    Action.RESOLVE.relation: [Kind.VIOLATION],
}
_LOOKED_UP = (Kind.DETAIL, Kind.REPORT, Kind.VIOLATION)  # in the restored tables, since they are many
_ON_THE_CHAIN = f"""
    SELECT canonical_bytes FROM plexsphere.audit_entry
    WHERE chain_id = {CHAIN} AND relation = ANY(%(relations)s) AND seq > %(after)s
"""  # noqa: S608


class Topic(NamedTuple):
    kind: str
    object: str
    role: str = ""  # a grant's; or which part of a violation's details
    to: str = ""  # a grant's subject, as the chain names it; or the token of an enrolment

    @property
    def object_id(self) -> str:
        return self.object.partition(":")[2]


class Act(NamedTuple):
    at: str
    relation: str
    because: str = ""  # of a retirement that was no person's


class Fork(NamedTuple):
    """The last checkpoint that the restored chain matches. Restores from before its epoch have been dealt with."""

    length: int = 0
    epoch_began: str = ""


@dataclass
class ArchivedActs:
    """What the archive holds after a fork. It names nobody, so it may be stored where erasure does not reach."""

    read_up_to: str = ""  # an object's name
    acts: dict[Topic, Act] = field(default_factory=dict)
    ranges: list[list[int]] = field(default_factory=list)  # the first and last seq of the present epoch's true copies
    left_out: int = 0  # entries beyond `MAX_TOPICS`

    @classmethod
    def read(cls, anchors: ChainAnchors, fork: Fork, seconds_left: Clock) -> Self:
        """Goes on from where an earlier request ran out of time."""
        key, start = f"restores/{anchors.chain_id}/archived.json", [anchors.epoch.number, *fork]
        self = cls()
        if (stored := anchors.state.get(key)).get("start") == start:
            acts = {Topic(*topic): Act(*act) for topic, act in stored["acts"]}
            self = cls(stored["read_up_to"], acts, stored["ranges"], stored["left_out"])
        before = self.read_up_to
        is_done = self._read_on(anchors, fork, seconds_left)
        if self.read_up_to != before:
            anchors.state.update(key, lambda _: vars(self) | {"start": start, "acts": list(self.acts.items())})
        if not is_done:
            raise OutOfTime("a part of the archive has been read")
        return self

    def gaps(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        """The stretches between these entries of which there is no true copy."""
        for start, end in [*sorted(self.ranges), [last + 1, last + 1]]:
            if first < start and first <= last:
                yield first, min(start - 1, last)
            first = max(first, end + 1)

    def _read_on(self, anchors: ChainAnchors, fork: Fork, seconds_left: Clock) -> bool:
        bucket, prefix = anchors.checkpoints.bucket, archive.prefix(anchors.chain_id)
        seal_key, counts = seal.key_of(anchors.pepper, anchors.chain_id), Counter(topic.kind for topic in self.acts)
        objects = (
            (version, name)
            for version in bucket.versions(prefix, after=self.read_up_to or f"{fork.length + 1:020}")
            if version.etag and (name := archive.NAME.fullmatch(version.key.removeprefix(prefix)))
            if name[3] >= fork.epoch_began
        )
        chunk = list(islice(objects, _OBJECTS_AT_ONCE))
        with ThreadPoolExecutor(_OBJECTS_AT_ONCE) as threads:
            while chunk:
                copies = threads.map(partial(archive.read, bucket), [version for version, _ in chunk])
                for (_, name), entries in zip(chunk, copies, strict=True):
                    for seq, canonical in entries:
                        if seq > fork.length and seal.is_genuine(seal_key, canonical):
                            self._add(canonical, counts)
                            if name[3] >= began(anchors.epoch):
                                self._cover(seq)
                    self.read_up_to = name[0]
                if (chunk := list(islice(objects, _OBJECTS_AT_ONCE))) and seconds_left() <= 0:
                    return False
        return True

    def _add(self, canonical: bytes, counts: Counter[str]) -> None:
        for topic, act in _acts(canonical):
            if earlier := self.acts.get(topic):
                # These end once. A later entry only ended them again, after another restore.
                ends_once = topic.kind in (Kind.APPROVAL, Kind.SOURCE, Kind.TOKEN)
                self.acts[topic] = (min if ends_once else max)(earlier, act)
            elif (topic.kind, act.relation) in ((Kind.VIOLATION, Action.RESOLVE.relation), (Kind.NODE, nodes.ENROL)):
                continue  # these are many, and matter only after a reopening or a deletion
            elif counts[topic.kind] < MAX_TOPICS:
                self.acts[topic] = act
                counts[topic.kind] += 1
            else:
                self.left_out += 1

    def _cover(self, seq: int) -> None:
        if self.ranges and self.ranges[-1][1] == seq - 1:
            self.ranges[-1][1] = seq
        else:
            self.ranges.append([seq, seq])


def began(epoch: Epoch) -> str:
    return epoch.restores[-1].checkpoint.signed_at if epoch.restores else ""


def on_the_chain(db: Connection, anchors: ChainAnchors, fork: Fork) -> dict[Topic, Act]:
    """The same for the restored chain, which must have been verified. Those of `_LOOKED_UP` are left out."""
    relations = [relation for relation, kinds in _KINDS.items() if kinds[0] not in _LOOKED_UP]
    rows = db.execute(_ON_THE_CHAIN, {"chain_id": anchors.chain_id, "relations": relations, "after": fork.length})
    return dict(sorted(each for (canonical,) in rows for each in _acts(canonical)))


def _acts(canonical: bytes) -> Iterator[tuple[Topic, Act]]:
    entry = json.loads(canonical)
    object_, detail = f"{entry['object_type']}:{entry['object_id']}", entry["detail"]
    act = Act(entry["occurred_at"], entry["relation"], detail.get("because", ""))
    for kind in _KINDS.get(act.relation, ()) if entry["outcome"] == "granted" else ():
        if kind is Kind.GRANT:
            yield Topic(kind, object_, detail["role"], detail["to"]), act
        elif kind is Kind.DETAIL:
            yield from ((Topic(kind, object_, part), act) for part in PARTS if part in detail)
        elif kind is not Kind.ENROLMENT:
            yield Topic(kind, object_), act
        elif token_id := detail.get("enrolment_token"):
            yield Topic(kind, object_, to=token_id), act
