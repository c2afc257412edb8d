"""A host watches the Domain's policy, or else the starting one, and can only add to it."""

import json
from pathlib import Path

import pytest

from tamperline.scans.findings import NARROWED
from tamperline.watching.config import starting
from tamperline.watching.record import Policy
from tamperline.watching.watch import PATH, Watch
from tamperline.watching.watch_list import WatchList
from tamperline_agent.scan import plan
from tamperline_agent.scan.plan import Options, ScannedWatch, WatchSettings
from tests.support.policies import set_policy

long = pytest.mark.long
ETC = Watch(PATH, "/etc", ("*.log",))
POLICY = Policy(3, WatchList((ETC,), {"max_file_size": 1000}))


@pytest.fixture
def policy(system, host, node):
    """Sets one that watches these folders of the host."""

    def set_(*folders, more=""):
        set_policy(system, node.domain_id, f"paths = {json.dumps([f'{host.root}/{each}' for each in folders])}\n{more}")

    return set_


def routes(front):
    asked = [each.path.partition("?")[0].rpartition("/")[2] for each in front.seen]
    front.seen.clear()
    return asked


@pytest.mark.parametrize(
    "options",
    [
        Options(exclude=("shadow",)),
        Options(watches=[Watch(PATH, "/etc")], exclude=("*",)),
        Options(forget=["/etc"]),
        Options(limits={"max_file_size": 1}),
    ],
)
def test_no_option_takes_anything_from_the_policy_and_the_user_is_told(options):
    before = WatchSettings([Watch(PATH, "/etc")], known=[ScannedWatch(ETC)])

    planned = plan.make(before, options, POLICY)

    assert (ETC in planned.watches, planned.limits.max_file_size, planned.forgotten) == (True, 1000, [])
    assert planned.notes


def test_the_starting_policy_holds_where_there_is_nothing_else_and_stays_when_paths_are_added():
    srv, start = Options(watches=[Watch(PATH, "/srv")]), Policy(0, starting())

    bare = plan.make(WatchSettings(), Options())

    assert bare.policy == plan.make(bare.memory, srv).policy == start
    assert plan.make(WatchSettings(), srv).policy == plan.NO_POLICY
    assert plan.make(bare.memory, srv, POLICY).watches == [ETC, *srv.watches]


@pytest.mark.parametrize(
    ("text", "paths", "is_wrong"),
    [(None, [], False), ("# none\nworkers = 1", [], False), ("paths = ['/srv']", ["/srv"], False), ("paths", [], True)],
)
def test_a_file_of_additions_may_be_missing_and_never_keeps_the_policy_from_being_watched(
    tmp_path, text, paths, is_wrong
):
    file = tmp_path / "scan.toml"
    if text:
        file.write_text(text)

    planned = plan.make(WatchSettings(root=str(tmp_path)), Options(config=str(file), is_config_optional=True))
    by_hand = plan.make(planned.memory, Options())

    assert (planned.policy.watch_list, planned.memory.root) == (starting(), "/")
    assert ([each.path for each in planned.local.watches], bool(planned.config_error)) == (paths, is_wrong)
    assert by_hand.watches == planned.watches


def test_a_host_needs_only_its_key_and_an_unchanged_policy_costs_no_request(host, front, policy):
    host.write("d/f")
    policy("d")
    host.scan()
    front.seen.clear()

    assert (host.scan(), host.ran.err, routes(front)) == ([], "", ["heartbeat", "scans"])
    host.write("d/f", content="bad")
    assert host.scan("--exclude", "f", "--forget", "d", "--max-file-size", "1") == ["modified d/f"]


@long
def test_a_new_policy_holds_at_once_and_the_last_one_while_the_host_is_cut_off(host, front, policy):
    host.write("d/f", "d/log", "e/f")
    policy("d")
    host.scan()
    policy("d", "e", more="exclude = ['log']")
    host.write("d/log", content="more")
    front.seen.clear()
    assert (host.scan(), routes(front).count("policy")) == ([], 1)

    host.write("e/f", content="bad")
    front.before = lambda _: (503, {}, b"")
    host.scan(exits=3)
    assert f"changed, spooled: {host.root}/e/f" in host.ran.out


@long
def test_a_policy_that_the_heartbeat_has_missed_is_scanned_in_the_same_run(host, front, policy):
    host.write("d/f", "e/f")
    policy("d")
    host.scan()
    policy("d", "e")
    front.before = lambda request: (503, {}, b"") if request.path.endswith("heartbeat") else None

    assert host.json()["newly_watched"] == 1


@long
def test_a_policy_that_could_not_be_saved_is_no_loss_when_the_host_is_cut_off(host, front, policy, full_disk):
    host.write("d/f", "e/f")
    policy("d")
    host.scan()
    policy("d", "e")
    full_disk.append(True)
    host.scan(exits=1)
    full_disk.clear()
    front.before = lambda _: (503, {}, b"")
    host.scan()
    front.before = lambda _: None

    assert host.json()["newly_watched"] == 1


@long
def test_the_unit_scans_the_starting_policy_and_its_additions_and_losing_those_is_told(host):
    host.write("tree/etc/sudoers", "tree/srv/app")
    unit = ("--additions", "scan.toml", "--root", "tree")
    assert host.scan(*unit) == []
    Path("scan.toml").write_text("paths = ['/srv', '/etc']\nexclude = ['sudoers']")
    assert host.scan(*unit) == []
    host.write("tree/etc/sudoers", "tree/srv/app", content="bad")

    assert host.scan(*unit) == ["modified /etc/sudoers", "modified /srv/app"]
    Path("scan.toml").unlink()
    assert host.scan(*unit, raises=[NARROWED]) == []
    host.scan(*unit, "--config", "scan.toml", exits=2)
