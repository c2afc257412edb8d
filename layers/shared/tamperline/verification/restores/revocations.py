"""Revoking again what a restore has brought back. Nothing is given, and no evidence is deleted.

A lost revocation ends what was given before it, and nothing that was given since. Each is done by its ordinary use
case, in a transaction of its own. The report is made from how things then stand. So a run that stopped can be repeated.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from uuid import UUID

from tamperline.access import grants, sync
from tamperline.access.model import PLATFORM, Authorizer, Grant, domain, managers_by
from tamperline.chain import erasure
from tamperline.chain.actor import Actor
from tamperline.chain.entry import PLATFORM_CHAIN
from tamperline.db.connection import Connection, one
from tamperline.errors import Outage, OutOfTime
from tamperline.fleet import enrolment_tokens, node_keys, node_store, nodes, retirement
from tamperline.fleet.node_store import Node
from tamperline.ids import parse_uuid
from tamperline.packages.hosts.evidence import RECORD_VERDICT
from tamperline.packages.sources import source
from tamperline.packages.sources import store as source_store
from tamperline.telemetry import log_failure
from tamperline.text import quoted
from tamperline.times import Clock, format_time
from tamperline.verification.restores.lost_entries import Act, Kind, Topic
from tamperline.verification.restores.restore_report import Note, RestoreReport
from tamperline.verification.stores.receipts import StoredReceipt
from tamperline.verification.stretch import CHAIN
from tamperline.violations import approval_format, approvals, bulk, detail_erasure, triage
from tamperline.violations.filters import CLEARED_BY_APPROVAL
from tamperline.violations.lifecycle import Action

_CLEARED_TOO_LATE = "Cleared by a withdrawn approval, which a restore of the database had brought back"
_WAS_REOPENED = "Had been reopened, which a restore of the database undid"
_ENDINGS = (
    grants.REVOKE,
    node_keys.ISSUE,
    node_keys.REVOKE,
    nodes.DELETE,
    retirement.RETIRE,
    enrolment_tokens.REVOKE,
    detail_erasure.ERASE,
)
_ENDED_IN_DOUBT = {approval_format.WITHDRAW: Kind.APPROVAL, source.REMOVE: Kind.SOURCE}

_CLEARED_SINCE = f"""
    SELECT violation_id, revision FROM ({CLEARED_BY_APPROVAL}) AS cleared
    JOIN plexsphere.integrity_violation_transition USING (violation_id)
    WHERE action = 'resolve' AND starts_with(annotations, '{{"approval_id":') AND occurred_at > %(at)s::timestamptz
"""  # noqa: S608
# Each violation's last step that a reopening at that time overrules, and whether it has been reopened since.
_REOPENED = """
    SELECT lost.id, max(revision) FILTER (WHERE occurred_at < at OR starts_with(annotations, '{"approval_id":')),
           bool_or(action = 'reopen' AND occurred_at > at)
    FROM unnest(%s::uuid[], %s::timestamptz[]) AS lost (id, at)
    JOIN plexsphere.integrity_violation_transition ON violation_id = lost.id GROUP BY lost.id
"""
_WITHOUT_ENTRY_AT = f"""
    SELECT node FROM unnest(%(nodes)s::uuid[], %(times)s::timestamptz[]) AS lost (node, at) WHERE NOT EXISTS (
        SELECT FROM (
            SELECT object_id FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND occurred_at = at OFFSET 0
        ) AS entry WHERE object_id = node::text) ORDER BY at
"""  # noqa: S608
_ACTS_SINCE = f"""
    SELECT count(*) FROM plexsphere.audit_entry
    WHERE chain_id = {CHAIN} AND subject_pseudonym = %(pseudonym)s AND seq > %(after)s
      AND occurred_at > %(at)s::timestamptz AND outcome = 'granted'
"""  # noqa: S608
_SOURCE = "SELECT FROM plexsphere.source WHERE id = %s AND domain_id = %s"
_VERDICTS_SINCE = f"""
    SELECT count(*) FROM plexsphere.audit_entry
    WHERE chain_id = {CHAIN} AND relation = '{RECORD_VERDICT}' AND seq > %(after)s AND occurred_at > %(at)s::timestamptz
      AND EXISTS (SELECT FROM plexsphere.manifest WHERE domain_id = {CHAIN} AND %(id)s IN (source_id, approval_id))
"""  # noqa: S608


@dataclass(repr=False)
class Revocations:
    db: Connection
    authorizer: Authorizer
    actor: Actor
    chain_id: UUID
    fork: int  # up to this entry nothing was lost
    lost: dict[Topic, Act]
    present: dict[Topic, Act]  # by the restored chain
    seconds_left: Clock
    report: RestoreReport = field(default_factory=RestoreReport)
    _has_changed: bool = False

    def add_receipts_without_copies(self, receipts: Sequence[StoredReceipt]) -> None:
        """For lost entries without a copy. A receipt does not say whether the request was granted or refused.

        Ending an approval or a source in doubt only leaves findings open. Anything else could lock someone out, and is
        listed.
        """
        for receipt in receipts:
            relation, _, object_ = receipt.about.partition(" ")
            at = format_time(datetime.fromtimestamp(receipt.at, UTC))
            if relation in _ENDED_IN_DOUBT and parse_uuid(object_.removeprefix(f"{_ENDED_IN_DOUBT[relation]}:")):
                self.lost.setdefault(Topic(_ENDED_IN_DOUBT[relation], object_), Act(at, relation))
            elif relation in _ENDINGS:
                text = f"{relation} on {object_} was asked for at {at}. If it was granted, do it again."
                self._review("outcome_unknown", text, object_)

    def apply(self) -> RestoreReport:
        """Grants come after all else that gives access, since the caller may lose the role that lets them go on."""
        self._withdraw_approvals()
        self._remove_sources()
        self._revoke_tokens()
        self._end_nodes_and_keys()
        self._reopen_violations()
        self._revoke_grants()
        self._erase_again()
        self._erase_details_again()
        self._list_lost_reports()
        return self.report

    def _list_lost_reports(self) -> None:
        """An agent never reports a change again once it was answered."""
        last = {UUID(topic.object_id): act.at for topic, act in self._lost(Kind.REPORT)}
        params = {"chain_id": self.chain_id, "nodes": list(last), "times": list(last.values())}
        lost = [node_id for (node_id,) in self.db.execute(_WITHOUT_ENTRY_AT, params)]
        names = node_store.names(self.db, [self.chain_id], lost)
        for node_id in lost:
            host = f"{node_id} ({quoted(name)})" if (name := names.get(node_id)) else str(node_id)
            text = f"Reports of node {host} are lost, the last from {last[node_id]}. Examine that host."
            self._review("report_lost", text, f"node:{node_id}")

    def _erase_again(self) -> None:
        """The chain names only a pseudonym. Who that is, is known while an entry of theirs has side data."""
        for topic, act in self._lost(Kind.ERASURE):
            if self.present.get(topic) == act:
                continue
            named = f"The erasure of {topic.object} at {act.at}"
            if identity_id := erasure.whose(self.db, self.actor.pepper, self.chain_id, bytes.fromhex(topic.object_id)):
                self._require_time()
                erasure.erase(
                    self.db, self.chain_id, identity_id, actor=self.actor, key=None, seconds_left=self.seconds_left
                )
                self._has_changed = True
            elif self._is_last(topic, act):
                text = f"{named} is undone. No entry says who that is, but their name may be back. Erase them again."
                self._review("erasure_undone", text, topic.object)
                continue
            self._done("erased_again", f"{named} is done again.", topic.object)

    def _erase_details_again(self) -> None:
        lost = [(UUID(topic.object_id), topic.role) for topic, _ in self._lost(Kind.DETAIL)]
        for start in range(0, len(lost), detail_erasure.ROWS_PER_STEP):
            if back := detail_erasure.find(self.db, self.chain_id, lost[start : start + detail_erasure.ROWS_PER_STEP]):
                with self._step():
                    detail_erasure.erase_rows(self.db, self.chain_id, back, self.actor)
        if count := len(bulk.find(self.db, list({violation_id for violation_id, _ in lost}))):
            self._done(
                "details_erased_again", f"Violations whose details had been erased lack them again: {count} in all."
            )

    def _withdraw_approvals(self) -> None:
        for topic, act in self._lost(Kind.APPROVAL):
            found = approvals.page(self.db, approvals.Filter(self.chain_id, UUID(topic.object_id)), 1)
            if not found or self.present.get(topic) == act:
                continue
            (approval,) = found
            if not approval.withdrawn_at:
                with self._step():
                    approvals.withdraw(self.db, approval, actor=self.actor)
            self._done("approval_withdrawn", f"Approval {approval.id} is withdrawn.", topic.object)
            self._list_verdicts(f"Approval {approval.id}", topic, act)
            if cleared := self.db.execute(_CLEARED_SINCE, {"approval_id": approval.id, "at": act.at}).fetchall():
                self._reopen(dict(cleared), _CLEARED_TOO_LATE)
                text = f"What approval {approval.id} cleared after its withdrawal is reopened: {len(cleared)} in all."
                self._done("violations_reopened", text, topic.object)

    def _remove_sources(self) -> None:
        for topic, act in self._lost(Kind.SOURCE):
            source_id = UUID(topic.object_id)
            if self.present.get(topic) == act or not self.db.execute(_SOURCE, (source_id, self.chain_id)).rowcount:
                continue
            if topic not in self.present:
                with self._step():
                    source_store.remove(self.db, self.chain_id, source_id, actor=self.actor)
            self._done("source_removed", f"Source {source_id} is removed.", topic.object)
            self._list_verdicts(f"Source {source_id}", topic, act)

    def _list_verdicts(self, named: str, topic: Topic, ended: Act) -> None:
        """Until the restore is accepted, its manifests vouch for packages."""
        params = {"chain_id": self.chain_id, "id": UUID(topic.object_id), "after": self.fork, "at": ended.at}
        if count := one(self.db.execute(_VERDICTS_SINCE, params))[0]:
            command = f"tamperline audit list --relation {RECORD_VERDICT} --since {ended.at}"
            text = f"{named} may have vouched for packages since its end. Review those verdicts, {count} in all"
            self._review("used_since", f"{text}: `{command}`", topic.object)

    def _reopen_violations(self) -> None:
        times = {
            topic.object_id: act.at
            for topic, act in self._lost(Kind.VIOLATION)
            if act.relation == Action.REOPEN.relation
        }
        rows = self.db.execute(_REOPENED, (list(times), list(times.values()))).fetchall()
        reopened = self._reopen({id_: revision for id_, revision, _ in rows}, _WAS_REOPENED)
        if count := len(reopened | {id_ for id_, _, is_reopened in rows if is_reopened}):
            self._done("violations_reopened", f"Violations that had been reopened are reopened: {count} in all.")

    def _reopen(self, revisions: dict[UUID, int], reason: str) -> set[UUID]:
        """Those that are still at these revisions. What a person has decided since stands."""
        change, reopened = triage.Change(Action.REOPEN, reason, self.actor), set()
        due = sorted(
            each
            for each in bulk.find(self.db, list(revisions))
            if (each.domain_id, each.revision) == (self.chain_id, revisions[each.id]) and each.status in change.sources
        )
        for start in range(0, len(due), bulk.CHUNK):
            with self._step():
                changed = bulk.change_chunk(self.db, self.chain_id, due[start : start + bulk.CHUNK], change)
            reopened |= {each.id for each in changed}
        return reopened

    def _revoke_tokens(self) -> None:
        """A token that the lost entries used up has ended as well."""
        revoked = {topic.object_id: act for topic, act in self._lost(Kind.TOKEN) if self.present.get(topic) != act}
        uses = Counter(topic.to for topic, _ in self._lost(Kind.ENROLMENT) if topic not in self.present)
        for token_id in sorted({*revoked, *uses}):
            token = enrolment_tokens.find(self.db, UUID(token_id))
            if not token or token.domain_id != self.chain_id:
                continue
            if token_id not in revoked and token.uses + uses[token_id] < token.max_uses:
                if token.state == "active":
                    text = f"Enrolment token {token.id} has uses back that were spent: {uses[token_id]}."
                    self._review("token_uses_back", f"{text} Revoke it, unless those hosts need it.", token.subject)
                continue
            if not token.revoked_at:
                with self._step():
                    enrolment_tokens.revoke(self.db, token, actor=self.actor)
            self._done("token_revoked", f"Enrolment token {token.id} is revoked.", token.subject)
            if token_id in revoked:
                self._list_use(f"Enrolment token {token.id}", token.subject, revoked[token_id])

    def _end_nodes_and_keys(self) -> None:
        """A deleted node is only retired, since deleting it would take its violations too."""
        for topic, node, act in self._nodes(Kind.NODE):
            if act.relation not in (retirement.RETIRE, nodes.DELETE):
                continue
            if not node.retired_at and not self._is_last(topic, act):
                self._review("given_since", f"{_named(node)} had ended, but was put back in use since.", topic.object)
                continue
            if not node.retired_at:
                with self._step():
                    retirement.retire(self.db, node, actor=self.actor, because=act.because or None)
            self._done("node_retired", f"{_named(node)} is retired.", topic.object)
            if act.relation == nodes.DELETE:
                text = (
                    f"{_named(node)} had been deleted. It is back with its violations; delete it again if it must go."
                )
                self._review("node_not_deleted", text, topic.object)

        for topic, node, act in self._nodes(Kind.KEY):
            if node.has_key and self._is_last(topic, act):
                with self._step():
                    # An issue since the chain was read would be revoked too, which is the safe side.
                    node_keys.revoke(self.db, node, actor=self.actor)
            elif node.has_key:  # a new one, issued since the restore
                self._list_use(_named(node), topic.object, act)
                continue
            if not node.retired_at and act.relation == node_keys.ISSUE:
                text = f"{_named(node)} had got a new key, which is lost. It cannot report until you issue another."
                self._review("key_needed", text, topic.object)
            if not node.retired_at and (node.has_key or topic in self.present):
                self._done("key_revoked", f"{_named(node)} has had its old key revoked.", topic.object)
            self._list_use(_named(node), topic.object, act)

    def _revoke_grants(self) -> None:
        lost = self._lost(Kind.GRANT)
        held = self._held_grants() if lost else {}
        for topic, act in lost:
            if self.present.get(topic) == act:
                continue
            named, grant = f"The role {topic.role} of {topic.to} on {topic.object}", held.get(topic)
            if act.relation == grants.GRANT:
                if not grant and self._is_last(topic, act):
                    text = f"{named} had been given, and is lost. Give it again, or revoke it if SpiceDB still has it."
                    self._review("grant_lost", text, topic.object)
                continue
            if not grant and topic not in self.present:  # it was given in the lost part too
                continue
            if grant and not self._is_last(topic, act):
                self._review("given_since", f"{named} had been revoked, but was given again since.", topic.object)
            elif grant and self._is_needed(grant, held.values()):
                text = f"{named} had been revoked, but is kept, or the platform would have no admin."
                self._review("last_admin_kept", f"{text} Make someone else an admin, and then revoke it.", topic.object)
            else:
                if grant:
                    self._revoke_grant(held.pop(topic), named)
                self._done("grant_revoked", f"{named} is revoked.", topic.object)
            if topic.to.startswith("pseudonym:"):
                self._list_use(f"The person who had the role {topic.role}", topic.to, act)
        own = domain(self.chain_id)
        if lost and self.chain_id != PLATFORM_CHAIN and not _has_manager(own, held.values()):
            self._review("no_manager", "No person is owner or admin of the Domain itself. Give someone the role.", own)

    def _revoke_grant(self, grant: Grant, named: str) -> None:
        with self._step():
            grants.revoke(self.db, grant, actor=self.actor)
        try:
            sync.push(self.db, self.authorizer, self.actor.pepper, grant)
        except Outage as outage:
            log_failure("a grant is recorded but not in effect", outage)
            text = f"{named} is revoked, but SpiceDB has not confirmed that. It is retried each minute."
            self._review("grant_pending", text, grant.object)

    def _held_grants(self) -> dict[Topic, Grant]:
        """Entries name people only by pseudonym, so each row is named as its entries would name it."""
        pepper = self.actor.pepper
        return {
            Topic(Kind.GRANT, grant.object, grant.relation, grants.grantee(pepper, grant, generation or 0)): grant
            for grant, generation, seal in grants.of_chain(self.db, self.chain_id)
            if seal == grant.seal(pepper, generation)
        }

    @staticmethod
    def _is_needed(grant: Grant, held: Collection[Grant]) -> bool:
        """Only the platform can be locked: its admins can give roles on any Domain."""
        return _has_manager(PLATFORM, held) and not _has_manager(PLATFORM, [each for each in held if each != grant])

    def _list_use(self, named: str, subject: str, ended: Act) -> None:
        """Until the restore is accepted, what had been revoked works."""
        kind, _, digits = subject.partition(":")
        pseudonym = (
            bytes.fromhex(digits) if kind == "pseudonym" else self.actor.pepper.pseudonym(self.chain_id, subject)
        )
        params = {"chain_id": self.chain_id, "pseudonym": pseudonym, "after": self.fork, "at": ended.at}
        if count := one(self.db.execute(_ACTS_SINCE, params))[0]:
            command = f"tamperline audit list --subject {pseudonym.hex()} --since {ended.at}"
            text = f"{named} has acted since the revocation. Review those entries, {count} in all: `{command}`"
            self._review("used_since", text, subject)

    def _nodes(self, kind: Kind) -> Iterator[tuple[Topic, Node, Act]]:
        lost = {
            UUID(topic.object_id): (topic, act) for topic, act in self._lost(kind) if self.present.get(topic) != act
        }
        for node in sorted(node_store.find_many(self.db, lost).values()):
            if node.domain_id == self.chain_id:
                topic, act = lost[node.id]
                yield topic, node, act

    def _lost(self, kind: Kind) -> list[tuple[Topic, Act]]:
        return sorted(
            ((topic, act) for topic, act in self.lost.items() if topic.kind == kind), key=lambda each: each[1]
        )

    def _is_last(self, topic: Topic, act: Act) -> bool:
        return topic not in self.present or self.present[topic] < act

    def _require_time(self) -> None:
        if self._has_changed and self.seconds_left() <= 0:
            raise OutOfTime("a part of what the restore brought back is revoked again")

    @contextmanager
    def _step(self) -> Iterator[None]:
        self._require_time()
        with self.db.transaction():
            yield
        self._has_changed = True

    def _done(self, code: str, text: str, object_: str | None = None) -> None:
        self.report.revoked_again.append(Note(code, text, object_))

    def _review(self, code: str, text: str, object_: str) -> None:
        self.report.to_review.append(Note(code, text, object_))


def _has_manager(object_: str, held: Collection[Grant]) -> bool:
    """Whether these grants let a person manage the object, directly or through their groups."""
    return bool(managers_by(lambda _objects, _roles: held, object_))


def _named(node: Node) -> str:
    return f"Node {node.id} ({quoted(node.name)})" if node.name else f"Node {node.id}"
