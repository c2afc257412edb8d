"""The .deb on a real Debian system under real systemd, with a local stack as its service"""

import re
import subprocess
import uuid

import psycopg
import pytest

from tamperline_client import Client
from tests.agent_package.machine import eventually
from tests.docs import pages
from tests.support import wire
from tests.support.process import Up, tamperline

pytestmark = pytest.mark.long
SETTINGS, STATE = "/etc/tamperline/agent.conf", "/var/lib/tamperline"
KEY, BASELINE = f"{STATE}/node.key", f"{STATE}/baseline.json"
ENROL, WATCH, LEAVE = UNITS = tuple(f"tamperline-{name}.service" for name in ("enrol", "watch", "leave"))
SCAN, TIMER = "tamperline-scan.service", "tamperline-scan.timer"  # made by hand


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Up(tmp_path_factory.mktemp("agent") / "stack") as running:
        yield running


class Domain:
    def __init__(self, stack, api, front):
        self.stack, self.api, self.front = stack, api, front
        self.id = api.put_domain(str(uuid.uuid4()), f"d{uuid.uuid4().hex[:8]}")["id"]

    def command(self, *arguments):
        done = tamperline(*arguments, "--domain", self.id, TAMPERLINE_DATA_DIR=str(self.stack.data_dir))
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def settings(self, *options):
        self.token = self.command("nodes", "tokens", "create", "--expires", "1h", "--uses", "9", *options)
        return f'TAMPERLINE_URL="{self.front.url}"\r\nTAMPERLINE_ENROLMENT_TOKEN={self.token}'.encode("utf-8-sig")

    def nodes(self):
        with psycopg.connect(self.stack.facts["database_url"]) as db:
            rows = db.execute("SELECT id::text FROM plexsphere.nodes WHERE domain_id = %s", (self.id,)).fetchall()
        return [self.api.node(node_id) for (node_id,) in rows]

    def states(self):
        return sorted((node["name"], node["state"]) for node in self.nodes())

    def scans(self, name="web-1"):
        nodes = [node for node in self.nodes() if node["name"] == name]
        return [scan for node in nodes for scan in self.api.node_scans(self.id, node["id"])["items"]]

    def open(self, name="web-1"):
        """Once the service has judged every inventory."""
        with psycopg.connect(self.stack.facts["database_url"], autocommit=True) as db:
            eventually(lambda: not db.execute("SELECT FROM plexsphere.inventory WHERE due_at IS NOT NULL").rowcount)
        found = self.api.violations(domain_id=self.id, status="open")
        return {each["artifact_id"] for each in found if each["node_name"] == name}


@pytest.fixture
def domain(stack):
    with Client(stack.facts["url"], stack.facts["admin_token"]) as api, wire.in_front_of(stack.facts["url"]) as front:
        yield Domain(stack, api, front)


def await_scans(machine, domain, count, name="web-1"):
    machine.until(lambda: len(domain.scans(name)) >= count)


def await_findings(machine, domain, paths):
    machine.until(lambda: domain.open() >= paths)
    assert domain.open() == paths


def next_version(deb, folder):
    """With a file that is changed, one that is new, and one that is gone."""
    subprocess.run(["dpkg-deb", "--raw-extract", deb, tree := folder / "next"], check=True)
    code, control = tree / "usr/lib/tamperline-agent/tamperline", tree / "DEBIAN/control"
    (code / "__init__.py").write_text(re.sub('VERSION = ".*"', 'VERSION = "99.0"', (code / "__init__.py").read_text()))
    (code / "new.py").touch()
    (code.parent / "httpx/py.typed").unlink()
    control.write_text(re.sub("(?m)^Version: .*", "Version: 99.0-1", control.read_text()))
    subprocess.run(["dpkg-deb", "-Zgzip", "--build", tree, built := folder / "next.deb"], check=True)
    return built


def test_an_image_enrols_at_its_first_boot_and_the_unit_hides_nothing_from_its_watch(packages, machine, domain):
    machine.install(packages[".deb"])
    machine.write(SETTINGS, domain.settings(), 0o644)
    machine.write("/etc/tamperline/additions.toml", 'paths = ["/var/tmp/shop"]')
    machine.write("/home/app/.ssh/config", "")
    machine.run("sh", "-c", "chown -R nobody /home/app && chmod 700 /home/app /home/app/.ssh")
    domain.front.before = lambda _: (503, {}, b"")

    machine.boot()

    machine.until(lambda: "trying again" in machine.journal())
    shown = machine.run("sh", "-c", "systemctl show 'tamperline*'; ps axeww")
    domain.front.before = lambda _: None
    await_scans(machine, domain, 1)
    assert "at-boot" in shown
    assert domain.token not in shown + machine.journal() + machine.path(SETTINGS).read_text()
    assert machine.path(SETTINGS).stat().st_mode & 0o777 == 0o600
    assert machine.run("systemctl", "is-system-running") == "running\n"
    assert machine.run("systemd-analyze", "verify", "--man=no", *UNITS) == ""

    (first,) = domain.scans()
    assert (first["files"] > 5000, first["unreadable"], domain.open()) == (True, 0, set())

    planted = {"/home/app/.ssh/authorized_keys", "/root/.bashrc", "/usr/sbin/sshd", "/var/tmp/shop"}
    for path in planted:
        machine.write(path, "inert")

    await_findings(machine, domain, planted)
    assert len(domain.scans()) == 1

    machine.run("mount", "--make-private", "/")  # so that a unit with mounts of its own would not get the next one
    machine.run("sh", "-ec", "cp -a /home /run/home; mount -t tmpfs -o mode=755 later /home; cp -a /run/home/. /home")
    machine.run("sh", "-c", "echo inert > /home/app/.ssh/rc")

    await_findings(machine, domain, planted := planted | {"/home/app/.ssh/rc"})

    machine.write("/etc/tamperline/additions.toml", "paths = [")
    machine.run("systemctl", "restart", WATCH)
    machine.until(lambda: "additions.toml" in machine.run("journalctl", "--no-pager", f"--unit={WATCH}"))
    machine.write("/etc/after-a-typo", "inert")

    await_findings(machine, domain, planted := planted | {"/etc/tamperline/additions.toml", "/etc/after-a-typo"})
    assert machine.unit(WATCH, "NRestarts") == "0"

    machine.run("systemctl", "kill", "--signal=KILL", WATCH)
    machine.write("/usr/bin/sudo", "inert")
    machine.path(BASELINE).unlink()

    await_findings(machine, domain, planted | {"scan:baseline", "/usr/bin/sudo"})
    machine.shut_down()
    assert domain.states() == [("web-1", "healthy")]


def test_it_waits_for_its_file_passes_its_own_upgrade_and_keeps_its_key_until_a_purge(
    packages, machine, domain, tmp_path
):
    newer = next_version(packages[".deb"], tmp_path)
    for deb in (packages[".deb"], newer):
        domain.command("approvals", "add", deb, "--reason", "The agent")
    machine.boot()

    assert SETTINGS in machine.install(packages[".deb"])

    machine.until(lambda: f"{SETTINGS} is missing" in machine.journal())
    machine.write(SETTINGS, f"TAMPERLINE_URL={domain.front.url}\nTAMPERLINE_ENROLMENT_TOKEN=enrol_{'0' * 80}")
    machine.until(lambda: "enrolment_token_invalid" in machine.journal())
    machine.write(SETTINGS, domain.settings())
    await_scans(machine, domain, 1)
    key = machine.path(KEY).read_text()

    machine.install(newer)

    machine.until(lambda: domain.scans()[0]["changed"] >= 3 and domain.nodes()[0]["agent_version"] == "99.0")
    assert domain.open() == set()

    machine.run("dpkg", "--remove", "tamperline-agent")

    assert {machine.unit(name) for name in UNITS} == {"inactive"}
    assert not machine.path("/usr/lib/tamperline-agent").exists()
    count = len(domain.scans())
    machine.install(newer)
    await_scans(machine, domain, count + 1)
    assert (machine.path(KEY).read_text(), domain.open(), machine.unit(WATCH)) == (key, set(), "active")

    domain.api.revoke_node_key(node_id := domain.nodes()[0]["id"])
    count = len(domain.scans())
    machine.run("systemctl", "reload", WATCH)

    machine.until(lambda: "the watch has failed" in machine.journal())
    assert (machine.unit(WATCH), machine.unit(WATCH, "NRestarts")) == ("failed", "0")  # not again and again
    machine.write(KEY, domain.api.issue_node_key(node_id))
    await_scans(machine, domain, count + 1)

    machine.run("dpkg", "--purge", "tamperline-agent")

    assert [path for path in (STATE, "/etc/tamperline") if machine.path(path).exists()] == []


def test_a_short_lived_host_leaves_only_when_it_is_switched_off_and_enrols_anew(packages, machine, domain):
    machine.write(SETTINGS, domain.settings("--short-lived"))
    machine.boot()
    machine.install(packages[".deb"])
    await_scans(machine, domain, 1)

    machine.run("systemctl", "stop", *UNITS)
    assert {machine.unit(name) for name in UNITS} == {"inactive"}
    machine.install(packages[".deb"])
    machine.until(lambda: machine.unit(LEAVE) == "active")
    machine.run("dpkg", "--remove", "tamperline-agent")
    machine.install(packages[".deb"])
    machine.until(lambda: machine.unit(LEAVE) == "active")
    machine.shut_down("reboot")

    assert domain.states() == [("web-1", "healthy")]
    count = len(domain.scans())
    machine.boot()
    await_scans(machine, domain, count + 1)
    machine.write("/etc/last-minute", "inert")

    machine.shut_down()

    assert (domain.states(), domain.open()) == ([("web-1", "retired")], {"/etc/last-minute"})
    count = len(domain.scans())
    machine.write("/etc/while-off", "inert")
    machine.boot()
    await_scans(machine, domain, count + 1)
    assert domain.states() == [("web-1", "healthy"), ("web-1", "retired")]
    assert domain.open() == {"/etc/last-minute", "/etc/while-off"}

    machine.run("systemctl", "stop", WATCH)
    machine.run("tamperline-agent", "leave")  # it runs on without a node, as after a long silence
    machine.run("systemctl", "start", WATCH)

    machine.until(lambda: domain.states() == [("web-1", "healthy"), ("web-1", "retired"), ("web-1", "retired")])


def test_a_clone_is_told_without_a_token_and_with_one_becomes_a_quiet_node_of_its_own(packages, machine, domain):
    machine.install(packages[".deb"])
    machine.write(SETTINGS, settings := domain.settings())
    machine.boot()
    await_scans(machine, domain, 1)
    machine.shut_down()
    machine.become("web-2")

    machine.boot()

    await_scans(machine, domain, 2)
    assert "has the key of another machine" in machine.journal()
    assert "/etc/machine-id" in domain.open()
    machine.write("/etc/its-own", "inert")

    machine.write(SETTINGS, settings)

    await_scans(machine, domain, 1, "web-2")
    assert (domain.states(), domain.open("web-2")) == ([("web-1", "healthy"), ("web-2", "healthy")], set())


def test_a_host_with_hand_made_units_keeps_its_key_and_its_baseline(packages, machine, domain):
    node_id = str(uuid.uuid4())
    domain.api.put_node(node_id, domain_id=domain.id, project_id=domain.id, resource_id=node_id, name="web-1")
    domain.command("approvals", "add", packages[".deb"], "--reason", "The agent")
    machine.write("/etc/tamperline/node.key", domain.api.issue_node_key(node_id))
    machine.write("/etc/tamperline/scan.toml", 'paths = ["/etc", "/usr/sbin"]')
    subprocess.run(["dpkg-deb", "--extract", packages[".deb"], machine.path("/opt/tamperline")], check=True)
    by_hand = {
        SCAN: f"""[Service]
            Type=oneshot
            Environment=TAMPERLINE_URL={domain.front.url} XDG_STATE_HOME=/var/lib
            Environment=PYTHONPATH=/opt/tamperline/usr/lib/tamperline-agent
            ExecStart=/usr/bin/python3 -B /opt/tamperline/main.py scan --node-key-file /etc/tamperline/node.key \\
                --config /etc/tamperline/scan.toml --interval 1h""",
        TIMER: "[Timer]\nOnActiveSec=1h\n[Install]\nWantedBy=timers.target",
    }
    machine.write(
        "/opt/tamperline/main.py",
        "from tamperline_agent.command_table import COMMANDS\nfrom tamperline_terminal import program\n"
        "program.run_and_exit(program.make_app(COMMANDS))",
    )
    for name, text in by_hand.items():
        machine.write(f"/etc/systemd/system/{name}", text, 0o644)
    machine.boot()
    machine.run("systemctl", "enable", "--now", TIMER)
    machine.run("systemctl", "start", SCAN)

    assert "stays in use" in machine.install(packages[".deb"])
    machine.run("dpkg", "--purge", "tamperline-agent")

    assert machine.unit(TIMER) == "active"
    machine.write("/usr/sbin/sshd", "inert")
    machine.install(packages[".deb"])
    machine.write(SETTINGS, f"TAMPERLINE_URL={domain.front.url}")
    machine.until(lambda: machine.unit(ENROL) == "inactive")
    assert machine.unit(WATCH) == "inactive"

    page = (pages.ROOT / "docs/reference/agent-package.md").read_text().partition("## Coming from")[2]
    steps = pages.shell_blocks(page)[0].commands[0].text
    machine.run("bash", "-ec", steps.replace("https://tamperline.example", domain.front.url))

    await_scans(machine, domain, 3)
    assert (machine.unit(WATCH), domain.states()) == ("active", [("web-1", "healthy")])
    units = {f"/etc/systemd/system/{name}" for name in (SCAN, TIMER, f"timers.target.wants/{TIMER}")}
    assert domain.open() == {
        "/usr/sbin/sshd",
        SETTINGS,
        "/etc/tamperline/scan.toml",
        "/etc/tamperline/additions.toml",
        *units,
    }
