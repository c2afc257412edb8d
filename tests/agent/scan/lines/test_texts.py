"""Scans of a tree, and what they would send."""

import os
import sqlite3
from contextlib import closing

import pytest

from tamperline.policies import narrowing, policy_text
from tamperline.watching import config, watch_list
from tamperline.watching.watch import HOOK, Watch
from tamperline_agent.batches import DEFAULT_MAX_BYTES, batches, without_details
from tamperline_agent.scan.lines import changed, texts
from tamperline_client.call import canonical_json
from tests.agent import trees

SSHD, KEYS = "etc/ssh/sshd_config", "home/ops/.ssh/authorized_keys"


class Host:
    def __init__(self, folder):
        self.root, self.baseline, self._config = folder / "root", folder / "baseline", folder / "config.toml"
        self.configure("")

    def configure(self, more):
        self._config.write_text(f'paths = ["/etc", "/home"]\n{more}')

    def write(self, path, content):
        (file := self.root / path).parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return file

    def scan(self, **options):
        """The lines of each changed file, or None."""
        self.sent = trees.scan(self.root, self.baseline, **options or {"config": str(self._config)}).violations
        signs = {"added": "+", "removed": "-"}
        return {
            each["artifact_id"][1:]: each.get("lines")
            and [signs[line["change"]] + line["text"] for line in each["lines"]["changed"]]
            for each in self.sent
        }

    def sql(self, query):
        with closing(sqlite3.connect(self.baseline)) as db, db:
            return db.execute(query).fetchall()


@pytest.fixture
def tree(tmp_path):
    made = Host(tmp_path)
    made.write(SSHD, "Port 22\nPermitRootLogin no\n")
    made.write(KEYS, "")
    return made


def test_a_listed_file_has_lines_when_it_comes_changes_and_goes(tree):
    tree.write("etc/hostname", "web1\n")
    tree.write("etc/hosts", "127.0.0.1 localhost\n192.0.2.1 web1.example web1\n192.0.2.2 web2\n")
    tree.scan()
    tree.write(SSHD, "Port 22\nListenAddress 192.0.2.1 # web1, not 192.0.2.2\n")
    tree.write("etc/motd", "x\n")
    extra = tree.write("etc/ld.so.preload", "/tmp/x.so\n")
    assert tree.scan() == {
        "etc/ld.so.preload": ["+/tmp/x.so"],
        "etc/motd": None,
        SSHD: ["-PermitRootLogin no", "+ListenAddress 192.0.2.1 # web1, not 192.0.2.2"],
    }
    assert (tree.sent[-1]["lines"]["own_names"], tree.sent[-1]["lines"]["own_addresses"]) == (["web1"], ["192.0.2.1"])
    extra.unlink()
    (tree.root / SSHD).chmod(0o666)
    assert tree.scan() == {"etc/ld.so.preload": ["-/tmp/x.so"], SSHD: None}


@pytest.mark.long
def test_a_released_baseline_gains_texts_quietly(tree):
    tree.scan()
    tree.sql("DROP TABLE texts")
    assert tree.scan() == {}
    tree.write(KEYS, "x\n")
    assert tree.scan() == {KEYS: ["+x"]}


@pytest.mark.long
def test_a_text_without_the_reported_digest_is_not_believed(tree):
    tree.scan()
    tree.sql("UPDATE texts SET text = CAST('Port 1' AS BLOB)")
    tree.write(SSHD, "Port 23\n")
    assert tree.scan() == {SSHD: None}
    tree.write(SSHD, "Port 24\n")
    assert tree.scan() == {SSHD: ["-Port 23", "+Port 24"]}


@pytest.mark.long
def test_an_empty_list_sends_no_lines_and_keeps_no_texts(tree):
    tree.scan()
    tree.configure("lines = []")
    tree.write(SSHD, "Port 23\n")
    assert (tree.scan(), tree.sql("SELECT * FROM texts")) == ({SSHD: None}, [])


def test_some_files_never_have_lines_whatever_the_policy_says(tree):
    tree.configure('lines = ["/**"]')
    tree.scan()
    never = {
        "etc/shadow": "x\n",
        "etc/apt/auth.conf.d/a.conf": "x\n",
        "etc/ssh/ssh_host_rsa_key": "x\n",
        "etc/cron.d/shadow-copy": "root:*:19000:0:99999:7:::\n",
        "etc/cron.d/gshadow-copy": "root:*::\n",
        "etc/cron.d/login-copy": "machine mirror.example login a password b\n",
        "etc/cron.d/program": b"\x7fELF\0",
        "etc/cron.d/large": "a" * 300_000,
    }
    for path, content in never.items():
        tree.write(path, content)
    tree.write("etc/motd", "x\n")
    assert {path: lines for path, lines in tree.scan().items() if lines} == {"etc/motd": ["+x"]}
    assert len(tree.sql("SELECT * FROM texts WHERE text IS NOT NULL")) == 3


def test_a_link_shows_nothing_of_the_file_that_it_leads_to(tree):
    tree.write("srv/notes", "private\n")
    hooks = [Watch(HOOK, "/home/ops/.ssh")]
    tree.scan(watches=hooks)
    (tree.root / KEYS).unlink()
    (tree.root / KEYS).symlink_to("/srv/notes")
    assert tree.scan(watches=hooks) == {KEYS: None}


def test_a_hard_link_shows_nothing_that_its_maker_could_not_read(tree):
    private = tree.write("srv/notes", "private\n")
    private.chmod(0o600)
    (tree.root / KEYS).parent.chmod(0o777)
    tree.scan()
    os.link(private, tree.root / f"{KEYS}2")
    assert tree.scan() == {f"{KEYS}2": None}


@pytest.mark.long
def test_a_users_many_files_get_only_a_ration(tree, monkeypatch):
    tree.scan()
    monkeypatch.setattr(texts, "_is_ours", lambda _: False)
    for number in range(5):
        tree.write(f"{KEYS}{number}", "a" * 50_000)
    found = tree.scan()
    assert (len(found), sum(map(bool, found.values()))) == (5, 2)
    assert tree.sql("SELECT total(length(text)) < 200000 FROM texts") == [(1,)]


def test_details_shrink_or_go_and_never_cost_a_report():
    bare = {"kind": "binary_checksum", "artifact_id": "/" + SSHD}
    comments = "".join(f"# A line about as long as most in this file, {number}\n" for number in range(125))
    lines = changed.between(comments.encode(), (comments.replace("A", "One") + "PermitRootLogin yes\n").encode())
    whole = bare | {"who": {"user": "ops"}, "lines": lines}
    assert list(batches([whole], DEFAULT_MAX_BYTES)) == [[whole]]
    for room, parts in ((1000, {"who", "lines"}), (110, {"who"}), (90, set())):
        ((fitted,),) = batches([whole], room)
        assert len(canonical_json({"violations": [fitted]}).encode()) <= room
        assert (without_details(fitted), fitted.keys() - bare.keys()) == (bare, parts)
    ((fitted,),) = batches([whole], 1000)
    *others, last = fitted["lines"]["changed"]
    assert (last["text"], len(others) + fitted["lines"]["omitted"]) == ("PermitRootLogin yes", 250)


def listed(text, host="web-1"):
    text = f'paths = ["/etc"]\n{text}'
    return config.watch_list(config.parsed(text), text, host)


@pytest.mark.parametrize(
    ("policy", "local", "in_force", "lost"),
    [
        ("", "", ("default",), []),
        ('lines = ["/etc/a"]', "", ("/etc/a",), ["the default files"]),
        ('[hosts."web-*"]\nlines = ["/etc/a"]', 'lines = ["/etc/b"]', ("/etc/a", "/etc/b", "default"), []),
        ('lines = []\n[hosts."web-*"]\nlines = ["default"]', "", ("default",), []),
        ('[hosts."web-*"]\nlines = []', "", (), ["any file"]),
        ("lines = []", 'lines = ["/etc/b"]', (), ["any file"]),
        ("", "lines = []", (), ["any file"]),
    ],
)
def test_lists_add_up_an_empty_one_turns_lines_off_and_less_is_told(policy, local, in_force, lost):
    given = watch_list.from_json(listed(policy).to_json())
    whole = watch_list.joined(given, listed(local))
    assert whole.lines_in_force == in_force
    assert watch_list.narrowing(listed(""), whole) == [f"{watch_list.NO_LINES} {each}" for each in lost]


def test_a_policy_that_turns_lines_off_wakes_nobody():
    (lost,) = narrowing.between(*(policy_text.parse(f'paths = ["/etc"]\n{each}') for each in ("", "lines = []")))
    assert (str(lost), lost.urgent) == ("no longer sending the changed lines of any file on all hosts", False)


@pytest.mark.parametrize("value", ["false", '["*.conf"]', '["/etc/nginx/"]', '["/etc/../a"]'])
def test_a_bad_list_is_refused_with_its_line(value):
    with pytest.raises(config.Invalid, match=r"line 2: .*lines"):
        listed(f"lines = {value}")
