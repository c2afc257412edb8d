"""On the local stack: how soon an alert is on the bus; how many messages an upgrade makes, and how soon."""

import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import httpx

from benchmarks import timing
from benchmarks.bench import Bench, say
from tamperline.db.connection import Connection, connect, one
from tamperline_local import stack
from tests.chaos.faults import until
from tests.support import receiver
from tests.support.system import checksum, new_id, violation

# Hosts, the files of each, whether those are approved, and the most messages that a team should get.
UPGRADES = ((1000, 1, True, 1), (1000, 1, False, 5), (300, 200, True, 1), (300, 200, False, 10))
FLOODS = ((1, 20_000), (1000, 100))  # hosts, and the files that each empties
QUIET_REPORTS = 300
CLIENTS = 4
_PER_REPORT, _PER_IMPORT = 100, 500
_IS_SETTLED = """
    SELECT NOT EXISTS (SELECT FROM plexsphere.finding WHERE domain_id = chain_id AND status = 'approved')
       AND NOT EXISTS (SELECT FROM plexsphere.outbox_events
           WHERE published_at IS NULL) AND seq = length AND due_at IS NULL
    FROM plexsphere.notify_progress, plexsphere.audit_chain WHERE domain_id = %s AND chain_id = domain_id
"""
_ALERTS = """
    SELECT count(*), percentile_cont(0.99) WITHIN GROUP (ORDER BY date_part('epoch', published_at - created_at)),
           sum(attempts)
    FROM plexsphere.outbox_events WHERE event_type = 'integrity_alert' AND payload ->> 'domain_id' = %s
"""
_OPEN = "SELECT count(*) FROM plexsphere.node_integrity_violation WHERE domain_id = %s AND status = 'open'"


class Alerts(NamedTuple):
    number: int
    p99_seconds: float  # from the start of the writing transaction until the bus has answered: an upper bound
    retries: int


class Upgrade(NamedTuple):
    messages: int
    seconds_to_name_the_odd_host: float
    alerts: Alerts


@dataclass
class Fleet:
    http: httpx.Client
    db: Connection
    domain_id: str
    hosts: list[dict[str, Any]]
    chat: receiver.Receiver

    def post(self, path: str, body: object = None, **options: Any) -> Any:
        return self.http.post(path, json=body, **options).raise_for_status().json()

    def send(self, host: dict[str, Any], entries: Sequence[object]) -> None:
        key = {"Authorization": f"Bearer {host['token']}"}
        for start in range(0, len(entries), _PER_REPORT):
            body = {"violations": entries[start : start + _PER_REPORT]}
            self.post(f"/v1/nodes/{host['id']}/integrity-violations", body, headers=key)

    def seconds_to_name(self, since: float, *words: str) -> float:
        naming = (each.at for each in self.chat.taken if all(word.encode() in each.body for word in words))
        return next(naming, math.inf) - since

    def wait_until_settled(self) -> None:
        if not until(lambda: any(row[0] for row in self.db.execute(_IS_SETTLED, (self.domain_id,))), 300, pause=0.2):
            raise RuntimeError("the alerts and messages did not come to an end")

    def open_violations(self) -> int:
        return int(one(self.db.execute(_OPEN, (self.domain_id,)))[0])

    def alerts(self) -> Alerts:
        return Alerts(*one(self.db.execute(_ALERTS, (self.domain_id,))))


@contextmanager
def fleet_of(running: stack.Stack, size: int) -> Iterator[Fleet]:
    with ExitStack() as parts:
        admin = {"Authorization": f"Bearer {running.admin_token}"}
        http = parts.enter_context(httpx.Client(base_url=running.url, headers=admin, timeout=60, trust_env=False))
        db, chat = parts.enter_context(connect(running.database_url)), parts.enter_context(receiver.running())
        fleet = Fleet(http, db, new_id(), [], chat)
        http.put(f"/v1/fleet/domains/{fleet.domain_id}", json={"slug": f"d-{fleet.domain_id[:8]}"}).raise_for_status()
        for start in range(0, size, _PER_IMPORT):
            nodes = [{"name": f"web-{n:04}"} for n in range(start, min(start + _PER_IMPORT, size))]
            body = {"domain_id": fleet.domain_id, "nodes": nodes, "issue_keys": True}
            fleet.hosts += fleet.post("/v1/fleet/nodes", body)["items"]
        fleet.post(f"/v1/domains/{fleet.domain_id}/destinations", {"type": "slack", "url": chat.url})
        yield fleet


def _alerts_when_quiet(running: stack.Stack, reports: int) -> Alerts:
    with fleet_of(running, 1) as fleet:
        for _ in range(reports):
            fleet.send(fleet.hosts[0], [violation()])
            time.sleep(0.02)
        fleet.wait_until_settled()
        return fleet.alerts()


def _upgrade(running: stack.Stack, hosts: int, files: int, *, approved: bool) -> Upgrade:
    """Halfway through, one host reports another digest for one file, and a checkpoint is signed."""
    paths = [f"/usr/bin/tool-{n:03}" for n in range(files)]
    with fleet_of(running, hosts) as fleet:
        odd, odd_path, marks = fleet.hosts[hosts // 2], paths[-1], {}
        if approved:
            artifacts = [{"checksum": checksum(path), "artifact_id": path} for path in paths]
            fleet.post(f"/v1/domains/{fleet.domain_id}/approvals", {"reason": "2.4", "artifacts": artifacts})

        def send(host: dict[str, Any]) -> None:
            digests = {path: checksum("odd" if (host, path) == (odd, odd_path) else path) for path in paths}
            entries = [violation(artifact_id=path, observed_checksum=digest) for path, digest in digests.items()]
            fleet.send(host, entries)
            if host is odd:
                marks["odd"] = time.time()
                fleet.post(f"/v1/domains/{fleet.domain_id}/audit/checkpoints")

        with ThreadPoolExecutor(CLIENTS) as threads:
            flood = timing.seconds(lambda: list(threads.map(send, fleet.hosts)))
        after = timing.seconds(fleet.wait_until_settled)
        say(f"    the reports took {flood:.0f} s, and all was done {after:.0f} s later")
        alerts, still_open = fleet.alerts(), fleet.open_violations()
        if (alerts.number, still_open) != (hosts * math.ceil(files / _PER_REPORT), 1 if approved else hosts * files):
            raise RuntimeError(f"there are {alerts.number} alerts, and {still_open} violations are open")
        return Upgrade(len(fleet.chat.taken), fleet.seconds_to_name(marks["odd"], odd["name"], odd_path), alerts)


def _behind_a_flood(running: stack.Stack, hosts: int, files: int) -> tuple[float, float]:
    """Hosts empty their files, and an unrelated node is deleted. Then another host reports a setuid file.

    Returns the seconds until that is told, and those of the slowest list that a responder would then open.
    """
    emptied = [violation(artifact_id=f"/usr/lib/app/file-{n}", observed_checksum=checksum("")) for n in range(files)]
    backdoor = violation(artifact_id="/var/lib/sh", change="added", observed_attributes={"mode": "4755"})
    with fleet_of(running, hosts + 2) as fleet, ThreadPoolExecutor(CLIENTS) as threads:
        list(threads.map(lambda host: fleet.send(host, emptied), fleet.hosts[:hosts]))
        fleet.http.delete(f"/v1/fleet/nodes/{fleet.hosts.pop()['id']}").raise_for_status()
        since = time.time()
        fleet.send(fleet.hosts[-1], [backdoor])
        until(lambda: fleet.seconds_to_name(since, "/var/lib/sh") < math.inf, 120, pause=0.2)
        lists = (
            f"/v1/integrity-violations/groups?domain_id={fleet.domain_id}&status=open&repeats=fold&order=unusual",
            f"/v1/fleet/nodes?domain_id={fleet.domain_id}",
            f"/v1/notification-status?domain_id={fleet.domain_id}",
        )
        slowest = max(fleet.http.get(path).raise_for_status().elapsed.total_seconds() for path in lists)
        return fleet.seconds_to_name(since, "/var/lib/sh"), slowest


def run(bench: Bench) -> None:
    settings = {} if bench.scale == 1 else {"TAMPERLINE_NOTIFY_DELAY_SECONDS": "1"}
    with stack.running(bench.rig.folder.path / "upgrade", 0, settings) as running:
        quiet = _alerts_when_quiet(running, bench.scaled(QUIET_REPORTS))
        bench.amount("From a report's commit to the bus, p99", quiet.p99_seconds, "s", at_most=1)

        upgrades = []
        for hosts, files, approved, most_messages in UPGRADES:
            upgrades.append(_upgrade(running, bench.scaled(hosts), bench.scaled(files), approved=approved))
            what = f"Messages for an {'approved' if approved else 'unapproved'} upgrade of {_files_on(hosts, files)}"
            bench.amount(what, upgrades[-1].messages, at_most=most_messages)
        slowest = max(each.seconds_to_name_the_odd_host for each in upgrades)
        bench.amount("In those upgrades: from the odd host's report to its message", slowest, "s", at_most=60)
        slowest = max(each.alerts.p99_seconds for each in upgrades)
        bench.amount("In those upgrades: from commit to the bus, p99", slowest, "s", at_most=1)
        bench.amount("In those upgrades: alerts sent again", sum(each.alerts.retries for each in upgrades), at_most=0)

        lists = []
        for hosts, files in FLOODS:
            told_after, slowest_list = _behind_a_flood(running, bench.scaled(hosts), bench.scaled(files))
            what = f"From an urgent report to its message, behind a flood of {_files_on(hosts, files)}"
            bench.amount(what, told_after, "s", at_most=60)
            lists.append(slowest_list)
        bench.figure("In those floods: the slowest list of groups, nodes or message status", f"{max(lists):.1f} s")


def _files_on(hosts: int, files: int) -> str:
    return f"{files:,} file{'s' * (files > 1)} on {hosts:,} host{'s' * (hosts > 1)}"
