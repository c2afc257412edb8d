"""A real Debian upgrade, replayed to a fleet on the local stack. Its archive is served from loopback."""

import json
import re
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import psutil

from benchmarks import timing
from benchmarks.bench import Bench, say
from benchmarks.upgrade import CLIENTS, Fleet, fleet_of
from tamperline.db.connection import one
from tamperline.packages.formats import document, files
from tamperline_client import inventories
from tamperline_client.transport import Transport
from tamperline_local import stack
from tests.agent.trees import Sent, scanned
from tests.chaos.faults import until
from tests.support import debian, packages, repositories, sources

HOSTS = 5000
SSHD = "/usr/sbin/sshd"
_HOSTS_OWN = re.compile(r"/etc/(hostname|machine-id|shadow|ssh/ssh_host_.*)")
_IS_JUDGED = "SELECT NOT EXISTS (SELECT FROM plexsphere.inventory WHERE due_at IS NOT NULL)"
_BYTES = """
    SELECT sum(pg_total_relation_size(oid))::bigint FROM pg_class
    WHERE relnamespace = 'plexsphere'::regnamespace AND relkind = 'r'
"""
_MOST_ENTRIES = """
    SELECT max(count) FROM (
        SELECT count(*) FROM plexsphere.audit_entry WHERE chain_id = %s AND seq > %s AND object_type = 'node'
        GROUP BY object_id) AS each
"""


class Replay:
    """What one scan has sent, as any host of the fleet would send it."""

    def __init__(self, sent: Sent) -> None:
        self._sent, self._files = sent, cache(sent.files)
        self._own = {path for each in sent.lists for path, *_ in self._files(each) if _HOSTS_OWN.fullmatch(path)}
        self._lists_with = cache(self._find_lists)

    def send(self, agents: Transport, host: Mapping[str, Any], *, also_own: str = "") -> None:
        lists, body = dict(self._sent.lists), json.dumps(packages.request_of(self._sent.inventory))
        for digest in self._lists_with(also_own):
            own = files.encode(
                each._replace(value=sha256(f"{host['id']} {each.path}".encode()).hexdigest())
                if each.path in self._own or each.path == also_own
                else each
                for each in self._files(digest)
            )
            lists[document.digest(own)], body = own, body.replace(digest, document.digest(own))
        inventories.send(agents, host["id"], body, lambda missing: map(lists.__getitem__, missing))

    def _find_lists(self, also_own: str) -> list[str]:
        """Of what the host has now. What it had before an upgrade is as on the others."""
        before = {digest for change in self._sent.inventory.changes for digest in change.was}
        wanted = {*self._own, also_own}
        return [each for each in self._sent.lists.keys() - before if any(f.path in wanted for f in self._files(each))]


def run(bench: Bench) -> None:
    real = debian.upgrade()
    first_scan, patch_day = map(Replay, scanned(real.before, real.after))
    settings = {} if bench.scale == 1 else {"TAMPERLINE_NOTIFY_DELAY_SECONDS": "1"}
    with (
        repositories.serving(real.mirror) as mirror,
        stack.running(bench.rig.folder.path / "patch-day", 0, settings) as running,
        fleet_of(running, bench.scaled(HOSTS)) as fleet,
        ThreadPoolExecutor(CLIENTS) as threads,
    ):
        agents = Transport(running.url, {f"node:{host['id']}": host["token"] for host in fleet.hosts}, None)
        for folder, suite in real.suites():
            terms = sources.terms(f"{mirror.url}/{folder}", debian.KEYRING.read_bytes(), suite=suite)
            fleet.post(f"/v1/domains/{fleet.domain_id}/sources", terms)
        took = timing.seconds(lambda: list(threads.map(lambda host: first_scan.send(agents, host), fleet.hosts)))
        say(f"    the first scans took {took:.0f} s, and were judged {_seconds_until_judged(fleet):.0f} s later")
        (size,) = one(fleet.db.execute(_BYTES))
        (length,) = one(
            fleet.db.execute("SELECT length FROM plexsphere.audit_chain WHERE chain_id = %s", (fleet.domain_id,))
        )
        odd, marks = fleet.hosts[len(fleet.hosts) // 2], {}

        def send(host: Mapping[str, Any]) -> None:
            marks[host["id"]] = time.time()
            patch_day.send(agents, host, also_own=SSHD if host is odd else "")

        took = timing.seconds(lambda: list(threads.map(send, fleet.hosts)))
        say(f"    the upgrades took {took:.0f} s, and were judged {_seconds_until_judged(fleet):.0f} s later")
        fleet.wait_until_settled()
        rollout = fleet.http.get(f"/v1/domains/{fleet.domain_id}/rollout").raise_for_status().json()
        if rollout["verified_node_count"] != len(fleet.hosts) - 1:
            raise RuntimeError(f"{rollout['verified_node_count']} hosts were verified")
        say(f"    {rollout['version_count']} packages were upgraded")

        bench.amount(
            f"Messages for a real upgrade of {HOSTS:,} hosts, one with a changed sshd", len(fleet.chat.taken), at_most=1
        )
        bench.amount("In that upgrade: open findings", fleet.open_violations(), at_most=1)
        told_after = fleet.seconds_to_name(marks[odd["id"]], odd["name"], SSHD)
        bench.amount("In that upgrade: from the odd host's report to its message", told_after, "s", at_most=60)
        grown = (one(fleet.db.execute(_BYTES))[0] - size) / len(fleet.hosts) / 1000
        bench.amount("In that upgrade: database for each host, with indexes", grown, "kB", at_most=25)
        (entries,) = one(fleet.db.execute(_MOST_ENTRIES, (fleet.domain_id, length)))
        bench.amount("In that upgrade: the most chain entries of one host", entries, at_most=3)
        bench.amount(
            "Peak memory of the sources function, with Debian's whole index", _peak_megabytes(), "MB", at_most=512
        )


def _seconds_until_judged(fleet: Fleet) -> float:
    began = time.monotonic()
    if not until(lambda: one(fleet.db.execute(_IS_JUDGED))[0], 900, pause=0.5):
        raise RuntimeError("not all inventories were judged")
    return time.monotonic() - began


def _peak_megabytes() -> float:
    workers = (each for each in psutil.Process().children(recursive=True) if "sources.app.handler" in each.cmdline())
    peaks = (re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{each.pid}/status").read_text())[0] for each in workers)
    return max(map(int, peaks)) * 1024 / 1e6
