"""Whatever happens to an honest host, its scans follow on from each other. SCAN_SEEDS=30 tries more."""

import fcntl
import json
import os
import random
import shutil
import signal
from itertools import count
from pathlib import Path

import pytest

from tamperline.scans.findings import BROKEN
from tamperline_agent import node_key
from tamperline_agent.scan import baseline, line, session
from tamperline_cli import main
from tamperline_client import transport
from tamperline_local.template import app_root
from tests.agent.scan.test_delivery import BASELINE, as_an_older_service, released
from tests.support.policies import set_policy
from tests.support.system import VIOLATIONS, checksum, expect
from tests.support.wire import DROP

pytestmark = pytest.mark.long
FILES = [f"d/{number}" for number in range(4)]
SCAN = ["scan", "--path", "d", "--workers", "1"]


class Life:
    """Each of `EVENTS` is one scan, and what befalls it."""

    EVENTS = ("kill", "kill", "kill", "lost_answer", "outage", "sync", "full_disk", "new_key", "new_node")
    EVENTS += ("older_service", "new_policy", "scan")

    def __init__(self, chance, system, node, host, front, full_disk, monkeypatch):
        self.chance, self.system, self.node, self.host, self.front = chance, system, node, host, front
        self.is_full, self.patch = full_disk, monkeypatch

    def scan(self):
        main.run(SCAN)

    def kill(self):
        """With SIGKILL: before, inside or after a transaction, or before or after a request."""
        steps, last = count(), self.chance.randrange(45)

        def step():
            if next(steps) == last:
                os.kill(os.getpid(), signal.SIGKILL)

        def stepping(function):
            return lambda *arguments: (step(), function(*arguments), step())[1]

        if not (pid := os.fork()):
            try:
                transaction = baseline.Baseline.transaction
                baseline.Baseline.transaction = stepping(lambda it, write: transaction(it, lambda: (write(), step())))
                transport.Transport._attempt = stepping(transport.Transport._attempt)
                self.front.before = lambda _: None  # so that it uses the socket, and not its copy of the system
                self.scan()
            finally:
                os._exit(0)
        os.waitpid(pid, 0)
        with BASELINE.with_name(".baseline.json.lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # until its worker has gone too

    def lost_answer(self):
        route = self.chance.choice(["/scans", "/scans", "/inventories", "violations", "/policy", "/heartbeat"])
        self._behind("after", lambda request: DROP if request.path.endswith(route) else None)

    def outage(self):
        self._behind("before", lambda _: (503, {}, b""))

    def sync(self):
        self.outage()
        main.run(["sync"])

    def older_service(self):
        self._behind("before", as_an_older_service)

    def full_disk(self):
        self.is_full.append(True)
        self.scan()
        self.is_full.clear()

    def new_key(self):
        key = expect(self.system.admin.post(f"/v1/fleet/nodes/{self.node.id}/key"), 201)["token"]
        self.scan()  # with the old one
        self.patch.setenv("TAMPERLINE_NODE_KEY", key)

    def new_node(self):
        self.node = self.system.node(self.node.domain_id)
        self.patch.setenv("TAMPERLINE_NODE_KEY", self.node.caller.token)

    def new_policy(self):
        paths = [f"{self.host.root}/{each}" for each in self.chance.sample(["d", "e", "f"], 2)]
        text = f"paths = {json.dumps(paths)}\nexclude = ['{self.chance.choice(['same', 'none'])}']"
        set_policy(self.system, self.node.domain_id, text)

    def _behind(self, name, hook):
        with self.patch.context() as patch:
            patch.setattr(self.front, name, hook)
            self.scan()


@pytest.mark.parametrize("seed", range(int(os.environ.get("SCAN_SEEDS", "3"))))
def test_no_mishap_raises_a_false_alarm_or_loses_a_change(system, node, host, front, full_disk, monkeypatch, seed):
    chance = random.Random(seed)
    life = Life(chance, system, node, host, front, full_disk, monkeypatch)
    host.write(*FILES, "d/same", "e/same", "e/more", "f/same")
    BASELINE.parent.mkdir(parents=True)
    if seed % 3 == 1:
        released(host)
    elif seed % 3 == 2:
        shutil.copy(app_root() / "tests/data/v0.2.0/baseline.json", BASELINE)
    life.outage() if seed % 2 else life.scan()

    contents = {}
    for number, event in enumerate(chance.sample(Life.EVENTS * 2, 2 * len(Life.EVENTS))):
        for name in chance.sample(FILES, chance.randrange(3)):
            host.write(name, content=str(number))
            contents[f"{host.root}/{name}"] = checksum(str(number))
        print(number, event)  # noqa: T201 - shown if it fails
        getattr(life, event)()

    host.scan()
    rows = [each for each in system.admin.all(VIOLATIONS) if each["artifact_id"] != "/nonexistent/hooks/pre"]
    assert {each["artifact_id"] for each in rows} == contents.keys()
    assert contents.items() <= {(each["artifact_id"], each["observed_checksum"]) for each in rows}
    BASELINE.unlink()
    assert host.scan(raises=[BROKEN]) == []  # so the service has the very state


def test_records_wait_in_order_and_beyond_their_limit_the_next_stands_for_them(cli, host, front, node, monkeypatch):
    monkeypatch.setattr(line, "MOST_WAITING", 3)
    monkeypatch.setattr(line, "MAX_PER_REQUEST", 2)
    host.write("d/f")
    host.scan("--path", "d")
    front.before = lambda _: (503, {}, b"")
    for number in range(4):
        host.write(f"d/{number}")
        host.scan(exits=3)
    front.before = lambda _: None

    assert (len(host.scan()), host.scan()) == (4, [])
    scans = json.loads(cli("nodes", "scans", node.id, "--json").out)["items"]
    assert [(each["outcome"], each["files"]) for each in reversed(scans)] == [
        ("first", 1),
        *(("continued", files) for files in (2, 3, 4, 5)),
    ]


def test_a_service_that_has_been_upgraded_gets_the_state_that_it_could_not_take_before(host, front):
    host.write("f")
    front.before = as_an_older_service
    assert (host.scan("--path", "f"), host.ran.err) == ([], "")
    front.before = lambda _: None
    host.scan()
    host.write("f", content="bad")
    BASELINE.unlink()

    assert host.scan(raises=[BROKEN]) == ["modified f"]


def test_what_waits_can_be_sent_without_a_scan(system, host, front):
    host.write("f")
    host.scan("--path", "f")
    host.write("f", content="bad")
    front.before = lambda _: (503, {}, b"")
    host.scan(exits=3)
    Path("f").unlink()
    api = node_key.client("leave", None, None)

    assert not session.send_waiting(api, None, None)
    front.before = lambda _: None
    assert (session.send_waiting(api, None, None), host.news()) == (True, ["modified f"])
