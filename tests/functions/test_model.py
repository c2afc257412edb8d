"""Random reports, decisions, approvals and outages, against the plain model. TEST_MODEL_SEEDS=50 runs more."""

import base64
import hashlib
import os
import random
import sys
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass

import pytest

from tests.support import listener
from tests.support.model import SOURCES, Approval, Destination, Group, Model
from tests.support.system import VIOLATIONS, expect

SEEDS = int(os.environ.get("TEST_MODEL_SEEDS", "3"))
CALM_ROUNDS, STEPS, HOSTS = 4, 55, 7
PROGRAMS = ["/usr/bin/tool", "/usr/sbin/sshd", "/usr/bin/passwd"]
SETTINGS = ["/etc/app/one.conf", "/etc/app/two.conf", "/etc/ld.so.preload", "/etc/pam.d/sshd"]
DIGESTS = [hashlib.sha256(bytes([number])).hexdigest() for number in range(3)]
STATUSES = ("open", "acknowledged", "resolved")
HOUR, DAY = 3600, 86400
LOST_ANSWER = 504  # from a proxy, after the destination has acted on the request


def encoded(digest):
    return digest and base64.b64encode(bytes.fromhex(digest)).decode()


def group_of(item):
    digest = item.get("observed_checksum") and base64.b64decode(item["observed_checksum"]).hex()
    return Group(item["artifact_id"], digest, item["change"], item.get("observed_attributes", {}).get("mode"))


def codes(item):
    assert item["urgent"] == bool(item["urgent_reasons"])
    return {each["code"] for each in item["urgent_reasons"]}


@dataclass
class Team:
    listener: listener.Listener
    is_enabled: bool = True
    is_stopped: bool = False

    @property
    def works(self):
        return self.is_enabled and not self.is_stopped and self.listener.mock.status == 200

    @property
    def knowledge(self):
        arrived = [(each.json(), each.at) for each in self.listener.mock.requests if each.status in (200, LOST_ANSWER)]
        return Destination(self.listener.type, arrived)


class Run:
    """Each step does the same to the service and to the model."""

    def __init__(self, system, seed, parts):
        self.system, self.admin, self.chance, self.parts = system, system.admin, random.Random(seed), parts
        self.domain_id = system.domain()
        self.here = f"/v1/domains/{self.domain_id}"
        system.grant(f"domain:{self.domain_id}", "owner", self.admin.subject)
        self.nodes = [system.node(self.domain_id) for _ in range(HOSTS)]
        self.model = Model(node.id for node in self.nodes)
        self.paths = [*self.chance.sample(PROGRAMS, 2), *self.chance.sample(SETTINGS[:2], 1)]
        self.paths.append(self.chance.choice(SETTINGS))
        self.teams = []
        self.approvals_are_pending = False
        for type_ in ("webhook", "pagerduty"):
            self.add_destination(type_)

    def step(self):
        weights = {
            self.report: 8,
            self.report_again: 3,
            self.spread: 2,
            self.join: 2,
            self.roll_out: 3,
            self.decide_one: 4,
            self.decide_ids: 2,
            self.decide_group: 5,
            self.approve: 2,
            self.withdraw: 1,
            self.delete_node: 0.3,
            self.break_destination: 2,
            self.mend_destination: 3,
            self.add_destination: 0.4,
            self.wait: 8,
            self.check: 3,
        }
        (step,) = self.chance.choices(list(weights), list(weights.values()))
        step()

    def calm_round(self):
        """One thing at a time, so that groups get messages of their own, and no later summary covers up a gap."""
        for step in (self.chance.choice([self.report, self.report_again, self.spread]), self.decide_group, self.join):
            step()
            self.check_destinations()

    def note(self, *words):
        print(*words, file=sys.stderr)  # noqa: T201 - shown when the test fails

    def listed(self, path="", **filters):
        return self.admin.all(VIOLATIONS + path, domain_id=self.domain_id, limit=200, **filters)

    def some_change(self):
        """A group, and what the host says that it had before."""
        path, digest = self.chance.choice(self.paths), self.chance.choice(DIGESTS)
        before = {"digest_before": self.chance.choice([None, None, *DIGESTS])}
        mode, mode_before = self.chance.sample(["0755", "4755", "0644"], 2)
        if self.chance.random() < 0.75:
            return Group(path, digest), before
        return self.chance.choice(
            [
                (Group(path, None, "removed"), before),
                (Group(path, digest, "added", self.chance.choice(["0755", "4755"])), {}),
                (Group(path, None, "attributes", mode), {"mode_before": mode_before}),
                (Group(path, digest, "modified", mode), before | {"mode_before": mode_before}),
                (Group(path, digest, "modified", mode), before | {"mode_before": mode}),
            ]
        )

    def send(self, node, changes):
        self.note("report", self.nodes.index(node), changes)
        entries = [
            {
                "kind": "binary_checksum",
                "detected_by": "inotify",
                "artifact_id": group.path,
                "change": group.change,
                "observed_checksum": encoded(group.digest),
                "expected_checksum": encoded(before.get("digest_before")),
                "observed_attributes": group.mode and {"mode": group.mode},
                "expected_attributes": before.get("mode_before") and {"mode": before["mode_before"]},
            }
            for group, before in changes
        ]
        at = time.time()
        expect(node.report(*({name: value for name, value in each.items() if value} for each in entries)), 202)
        rows = self.system.rows("SELECT id::text FROM node_integrity_violation WHERE node_id = %s ORDER BY id", node.id)
        ids = [row["id"] for row in rows if row["id"] not in self.model.reports]
        for id_, (group, before) in zip(ids, changes, strict=True):
            self.model.report(id_, node.id, group, at, **before)
        self.approvals_are_pending |= bool(self.model.approvals)

    def report(self):
        self.send(self.chance.choice(self.nodes), [self.some_change() for _ in range(self.chance.choice([1, 1, 2, 5]))])

    def report_again(self):
        """A repeat, a recurrence or a return."""
        for finding in self.some(self.model.findings[-10:], 2):
            node = next(each for each in self.nodes if each.id == finding.host)
            self.send(node, [(finding.group, {"mode_before": finding.mode_before})] * self.chance.choice([1, 2]))

    def join(self):
        """Any host reports what has been decided on."""
        for finding in self.some([each for each in self.model.findings if each.status != "open"], 1):
            self.send(self.chance.choice(self.nodes), [(finding.group, {"mode_before": finding.mode_before})])

    def roll_out(self):
        """A host gets what is approved. It may then leave that, and go back."""
        for approval in self.some(self.model.approvals.values(), 1):
            node, path = self.chance.choice(self.nodes), approval.path or self.chance.choice(self.paths)
            digests = [approval.digest, self.chance.choice(DIGESTS), approval.digest]
            for digest in digests[: self.chance.choice([1, 3])]:
                self.send(node, [(Group(path, digest), {})])

    def spread(self):
        """Something new, or something that one host has had so far."""
        hosts = Counter(each.group for each in self.model.findings)
        rare = [
            (each.group, {"mode_before": each.mode_before}) for each in self.model.findings if hosts[each.group] == 1
        ]
        change = self.chance.choice([*rare[-3:], self.some_change()])
        for node in self.some(self.nodes, self.chance.choice([3, 5, HOSTS])):
            self.send(node, [change])

    def some(self, items, count):
        return self.chance.sample(list(items), min(count, len(items)))

    def some_decision(self, status):
        """Mostly one that the status allows."""
        allowed = [action for action, sources in SOURCES.items() if status in sources]
        action = self.chance.choice([*allowed * 3, "resolve", *SOURCES])
        at_once = action == "resolve" and self.chance.random() < 0.8
        return action, {"reason": "by chance"} | ({"acknowledge": True} if at_once else {})

    def apply(self, reports, action, body, *, with_repeats=False):
        """Returns how many of these change, and how many of their repeats."""
        steps = ["acknowledge"] * ("acknowledge" in body) + [action]
        chosen = [each for each in reports if any(each.status in SOURCES[step] for step in steps)]
        repeats = {
            other
            for each in chosen
            for other in each.finding.reports
            if with_repeats and action != "reopen" and other not in reports
            if each.is_reopened or not other.is_reopened
        }

        def changed(some, steps):
            return sum(any([self.model.decide(each, step) for step in steps]) for each in some)  # noqa: C419

        return changed(chosen, steps), changed(repeats, ["acknowledge", action])

    def decide_one(self):
        for report in self.some(self.model.reports.values(), 1):
            action, body = self.some_decision(report.status)
            self.note(action, body, report, report.finding.group)
            changed, _ = self.apply([report], action, body)
            expect(self.admin.post(f"{VIOLATIONS}/{report.id}/{action}", body), 200 if changed else 409)

    def decide_ids(self):
        if reports := self.some(self.model.reports.values(), self.chance.choice([1, 3, 8])):
            chosen = {"ids": [each.id for each in reports], "repeats": self.chance.random() < 0.5}
            self.bulk(reports, reports[0].status, chosen, with_repeats=chosen["repeats"])

    def decide_group(self):
        self.apply_approvals()
        status, is_folded = self.chance.choice(["open", "open", *STATUSES]), self.chance.random() < 0.6
        fold = {"repeats": "fold"} if is_folded else {}
        for item in self.some(
            sorted(self.listed("/groups", status=status, **fold), key=lambda each: repr(group_of(each))), 1
        ):
            findings = [each for each in self.model.findings if each.group == group_of(item)]
            if is_folded:
                rows = self.listed(group=item["id"], status=status, **fold)
                assert {row["finding_id"] for row in rows} == {each.id for each in findings if each.status == status}
                reports = [self.model.reports[row["id"]] for row in rows]
            else:
                reports = [report for each in findings for report in each.reports if report.status == status]
            chosen = {"selection": item["selection"], "repeats": self.chance.random() < 0.5}
            self.bulk(reports, status, chosen, with_repeats=is_folded or chosen["repeats"])

    def bulk(self, reports, status, chosen, *, with_repeats):
        action, body = self.some_decision(status)
        self.note("bulk", action, body, with_repeats, [(each, each.finding.group) for each in reports])
        changed, repeats = self.apply(reports, action, body, with_repeats=with_repeats)
        answer = expect(self.admin.post(f"{VIOLATIONS}/bulk", {"action": action} | body | chosen), 200)
        assert (answer["changed"], answer.get("repeats", 0), answer["complete"]) == (changed + repeats, repeats, True)

    def approve(self):
        digest, path = self.chance.choice(DIGESTS), self.chance.choice([*self.paths, None, None])
        self.note("approve", digest, path)
        artifact = {"checksum": digest} | ({"artifact_id": path} if path else {})
        body = {"reason": f"release {self.chance.random()}", "artifacts": [artifact], "any_path": not path}
        id_ = expect(self.admin.post(f"{self.here}/approvals", body), 201)["id"]
        self.model.approvals[id_], self.approvals_are_pending = Approval(digest, path, time.time()), True

    def withdraw(self):
        for id_ in self.some(self.model.approvals, 1):
            self.note("withdraw", self.model.approvals[id_])
            expect(self.admin.delete(f"{self.here}/approvals/{id_}"), 200)
            self.model.withdraw(id_)

    def delete_node(self):
        if len(self.nodes) > 5:
            self.note("delete", number := self.chance.randrange(len(self.nodes)))
            node = self.nodes.pop(number)
            expect(self.admin.delete(f"/v1/fleet/nodes/{node.id}"), 204)
            self.model.delete(node.id)

    def add_destination(self, type_=None):
        if len(self.teams) < 4:
            self.note("add", type_ := type_ or self.chance.choice(["webhook", "pagerduty"]))
            self.teams.append(Team(self.parts.enter_context(listener.running(self.system, self.domain_id, type_))))

    def break_destination(self):
        team, status = self.chance.choice(self.teams), self.chance.choice([400, 404, 410, 503, LOST_ANSWER, None])
        self.note("break", self.teams.index(team), status)
        if status:
            team.listener.mock.status, team.is_stopped = status, team.is_stopped or status == 410
        else:
            expect(self.admin.request("PATCH", team.listener.path, {"enabled": False}), 200)
            team.is_enabled = False

    def mend_destination(self):
        for team in self.some([each for each in self.teams if not each.works], 1):
            self.mend(team)

    def mend(self, team):
        self.note("mend", self.teams.index(team))
        team.listener.mock.status = 200
        if team.is_stopped or not team.is_enabled:
            for is_enabled in (False, True):
                expect(self.admin.request("PATCH", team.listener.path, {"enabled": is_enabled}), 200)
        team.is_enabled, team.is_stopped = True, False

    def wait(self):
        self.notify(self.chance.choice([0, 5, 60, HOUR, DAY]), is_sweep=self.chance.random() < 0.3)

    def apply_approvals(self):
        """The lists mark what an approval excuses only once the relay has run."""
        if self.approvals_are_pending:
            self.notify(0)

    def notify(self, seconds, *, is_sweep=False):
        self.note("notify", seconds, is_sweep)
        self.system.pass_notify_time(seconds)
        self.system.apply_approvals()
        began_at, model = time.time(), self.model
        answer = self.system.invoke("NotifyFunction", {"sweep": True}) if is_sweep else self.system.notify()
        assert answer == {"batchItemFailures": []}
        if self.approvals_are_pending:
            resolved = [model.reports[row["id"]] for row in self.listed(status="resolved")]
            for report in [each for each in resolved if each.status != "resolved"]:
                assert model.is_approved(report.finding), report.finding
                assert not report.is_decided, report.finding
                assert all(each.status == "resolved" for each in report.finding.reports if each.is_decided)
                self.apply([report], "resolve", {"acknowledge": True})
            self.approvals_are_pending = False
        assert list(model.uncleared()) == []
        waiting = model.waiting("open")
        may_wake = [group for group, findings in waiting.items() if any(model.reasons(each)[1] for each in findings)]
        for knowledge in (each.knowledge for each in self.teams):
            assert list(knowledge.needless(waiting, began_at)) == []
            woke = [each for each in knowledge.announcements if each.wakes]
            # What woke someone while it was rare does so again when it spreads.
            known = [group for group in waiting if any(each.at < began_at and each.may_cover(group) for each in woke)]
            for each in woke:
                assert each.at < began_at or any(map(each.names, may_wake + known)), each

    def check(self):
        self.check_destinations()
        self.check_lists()

    def check_destinations(self):
        for _ in range(2):  # the first may only close what the second replaces
            self.notify(HOUR)
        groups = {item["id"]: group_of(item) for item in self.listed("/groups")}
        for team in (each for each in self.teams if each.works):
            told = "SELECT subject_id, key FROM told WHERE destination_id = %s"
            rows = self.system.rows(told, team.listener.path.rpartition("/")[2])
            keys = {groups.get(row["subject_id"]): row["key"] for row in rows}
            assert list(team.knowledge.gaps(self.model, keys)) == [], self.teams.index(team)

    def check_reminders(self):
        began_at = time.time()
        self.notify(DAY, is_sweep=True)
        for group, findings in self.model.waiting("open").items():
            for team in self.teams if any(self.model.reasons(each)[0] for each in findings) else ():
                again = [each for each in team.knowledge.announcements if each.at > began_at and each.wakes]
                assert any(each.may_cover(group) for each in again), group

    def check_lists(self):
        model, rows = self.model, self.listed(repeats="fold")
        assert {row["id"]: (row["finding_id"], row["status"]) for row in self.listed()} == {
            id_: (each.finding.id, each.status) for id_, each in model.reports.items()
        }
        shown = ("node_id", "status", "count", "current", "recurred", "went_back")
        assert len(rows) == len(model.findings)
        assert {row["finding_id"]: (group_of(row), *(row[name] for name in shown)) for row in rows} == {
            f.id: (f.group, f.host, f.status, len(f.reports), f.is_current, f.recurred, bool(f.left_at))
            for f in model.findings
        }
        for row in rows:
            finding = model.reports[row["id"]].finding
            must, may = model.reasons(finding)
            assert must <= codes(row) <= may, finding
            assert (finding.id, model.reports[row["id"]].status) == (row["finding_id"], row["status"])
        for status in STATUSES:
            self.check_counts(status, [row for row in rows if row["status"] == status])
        for node in self.admin.all("/v1/fleet/nodes", domain_id=self.domain_id):
            own = Counter((row["status"], row["urgent"]) for row in rows if row["node_id"] == node["id"])
            assert (node["open_findings"], node["urgent_findings"], node["acknowledged_findings"]) == (
                own["open", True] + own["open", False],
                own["open", True],
                own["acknowledged", True] + own["acknowledged", False],
            )

    def check_counts(self, status, rows):
        filters = {"status": status, "repeats": "fold"}
        assert self.listed(**filters) == rows
        bars = expect(self.admin.get(f"{VIOLATIONS}/timeline", domain_id=self.domain_id, **filters), 200)["items"]
        assert sum(bar["count"] for bar in bars) == len(rows)
        groups = self.listed("/groups", order=self.chance.choice(["recent", "unusual"]), **filters)
        assert sorted(item["id"] for item in groups) == sorted({row["group_id"] for row in rows})
        for item in groups:
            own = [row for row in rows if row["group_id"] == item["id"]]
            assert (item["finding_count"], item["count"], item["node_count"], item["current_node_count"]) == (
                len(own),
                sum(row["count"] for row in own),
                len({row["node_id"] for row in own}),
                len({row["node_id"] for row in own if row["current"]}),
            )
            assert codes(item) == set().union(*map(codes, own))
            assert not (item["urgent"] and (item["widespread"] or item["routine"]))

    def check_chain(self):
        verdict = expect(self.admin.post(f"{self.here}/audit/verify", {"evidence": True}), 200)
        assert (verdict["ok"], verdict["complete"]) == (True, True), verdict

    def check_rebuilding(self):
        """It may split a finding. What was open stays so, unless an approval excuses it."""
        self.system.db.execute("SELECT plexsphere.rebuild_findings(%s)", (self.domain_id,))
        self.check_chain()
        still_open = {row["finding_id"] for row in self.listed(status="open", repeats="fold")}
        filed = {row["id"]: row["finding_id"] for row in self.listed()}
        for finding in (each for each in self.model.findings if each.status == "open"):
            assert {filed[each.id] for each in finding.reports} & still_open, finding


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.long
def test_what_is_open_and_what_is_told_follow_the_model(system, telemetry, seed):
    assert system.queue_url
    with ExitStack() as parts:
        run = Run(system, seed, parts)
        for _ in range(CALM_ROUNDS):
            run.calm_round()
        for _ in range(STEPS):
            run.step()
        for team in run.teams:
            run.mend(team)
        run.check()
        run.check_reminders()
        run.check_chain()
        run.check_rebuilding()
    assert telemetry.metric("NotifyFailures") == 0
