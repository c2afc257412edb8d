"""What the job fetches, when it asks again, and what it will not believe."""

import io
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from tamperline.packages.hosts import verdicts
from tamperline.packages.reading import deb as reading
from tamperline.packages.sources import fetching, job, mirror, work_list
from tests.chaos.faults import until
from tests.functions.sources.conftest import DATA, SSH, Domain, named
from tests.support import packages, sources
from tests.support.marks import quick_for
from tests.support.repositories import alter, program
from tests.support.system import expect

ssh, data = named(SSH), named(DATA)
DAY, HOUR = timedelta(days=1), 3600
NOW = datetime.now(UTC)


def test_a_package_is_fetched_once_and_an_unknown_one_is_sought_again_only_in_a_new_index(system, domain, deb):
    domain.publish(deb(SSH))
    source = domain.add()

    assert domain.fetch(ssh, data) == ["found", "unknown_version"]
    (voucher,) = domain.look_up(ssh)[0].vouchers
    assert system.last_entry(domain.id, "relation", "object_id") == ("manifest.record", voucher.manifest)
    assert domain.look_up(data, since=datetime.now(UTC))[0].state == "pending", "a later report needs a later index"
    assert domain.fetch(ssh, data) == ["found", "unknown_version"]
    assert [domain.server.count(each) for each in ("InRelease", "Packages", ".deb")] == [2, 1, 1]

    domain.publish(deb(DATA))  # and the archive has dropped the other
    system.fetch_packages(after=HOUR)

    assert [each.state for each in domain.look_up(ssh, data)] == ["found", "found"]
    assert (domain.shown(source)["state"], domain.shown(source)["package_count"]) == ("working", 2)


@pytest.mark.long
def run_those_that_are_woken(system):
    while system.rig.wakes:
        system.relay() if system.rig.wakes.pop(0) == "RelayFunction" else system.fetch_packages()
    rows = system.rows(
        "SELECT artifact_id, observed_attributes::jsonb FROM node_integrity_violation WHERE status = 'open'"
    )
    return [(each["artifact_id"], each["observed_attributes"]["verdict"]) for each in rows]


def test_the_relay_and_the_job_wake_each_other_until_an_upgrade_is_judged(system, domain, deb):
    old, new, newer = (deb(SSH._replace(version=each, files={"/usr/sbin/sshd": program(each)})) for each in "123")
    first, second, third = (reading.read(io.BytesIO(content)) for _, content in (old, new, newer))
    domain.publish(old, new)
    system.rig.wakes.clear()
    domain.add()
    host = packages.Host(system.node(domain.id), first)
    host.send()
    host.change(second)
    assert (run_those_that_are_woken(system), system.count("inventory", "verdict IS NOT NULL AND due_at IS NULL")) == (
        [],
        2,
    )

    host.change(third)
    assert run_those_that_are_woken(system) == [("package:ssh:amd64=3", "unknown_version")]
    domain.publish(newer)
    system.fetch_packages(after=HOUR)
    assert run_those_that_are_woken(system) == []


@pytest.mark.long
def test_a_version_that_the_first_source_lacks_too_is_then_called_unknown(system, domain, deb):
    old, new = (deb(SSH._replace(version=each, files={"/usr/sbin/sshd": program(each)})) for each in "12")
    first, second = (reading.read(io.BytesIO(content)) for _, content in (old, new))
    system.rig.wakes.clear()
    host = packages.Host(system.node(domain.id), first)
    host.send()
    host.change(second)
    assert run_those_that_are_woken(system) == [("package:ssh:amd64=2", "no_source")]

    domain.publish()
    domain.add()

    assert run_those_that_are_woken(system) == [("package:ssh:amd64=2", "unknown_version")]


@pytest.mark.long
def test_a_miss_that_comes_while_the_relay_judges_is_not_missed(system, domain, deb, monkeypatch):
    old, new = (deb(SSH._replace(version=each, files={"/usr/sbin/sshd": program(each)})) for each in "12")
    first, second = (reading.read(io.BytesIO(content)) for _, content in (old, new))
    domain.publish(old)
    domain.add()
    domain.fetch(first.package)
    packages.Host(system.node(domain.id), first).change(second)
    domain.want(second.package)
    store = verdicts.store

    def fetch_first(*arguments):
        monkeypatch.setattr(verdicts, "store", store)
        system.fetch_packages()
        return store(*arguments)

    monkeypatch.setattr(verdicts, "store", fetch_first)
    system.rig.wakes[:] = ["RelayFunction"]

    assert run_those_that_are_woken(system) == [("package:ssh:amd64=2", "unknown_version")]


def with_unsigned_text(domain, debs):
    """The text names the altered list, which the signature does not."""
    signed = domain.publish().read_bytes()
    unsigned = domain.publish(debs, key="other").read_bytes().split(b"\n\n")[1].partition(b"-----")[0]
    domain.server.folder.joinpath("dists/stable/InRelease").write_bytes(signed + unsigned)


FAULTS = {
    "another key": (lambda d, debs: d.publish(debs, key="other"), "not signed with a valid key"),
    "altered": (lambda d, debs: alter(d.publish(debs).parent, "InRelease", b"Suite", b"Suitf"), "or was altered"),
    "altered list": (lambda d, debs: alter(d.publish(debs).parent, "Packages"), "Packages does not have the digest"),
    "unsigned text": (with_unsigned_text, "Packages does not have the digest"),
    "expired": (lambda d, debs: d.publish(debs, Valid_Until=NOW - DAY), "its index expired on"),
    "no date": (lambda d, debs: d.publish(debs, Date="soon"), "no valid Date"),
    "future": (lambda d, debs: d.publish(debs, Date=NOW + DAY), "dated in the future"),
    "other suite": (lambda d, debs: d.publish(debs, Suite="testing"), "another suite"),
    "a pocket": (lambda d, debs: d.publish(debs, Suite="stable-proposed", Codename="stable"), "another suite"),
    "gone": (lambda d, debs: d.publish(debs).unlink(), "Release could not be fetched: the server answered 404"),
    "huge": (lambda d, debs: d.publish(debs).write_bytes(bytes(5 << 20)), "InRelease is larger than 4 MiB"),
    "huge entry": (lambda d, debs: d.publish(debs, edit=lambda _: "a" * (2 << 20)), "an entry of more than 1 MiB"),
}


@pytest.mark.parametrize("fault", quick_for({name: name for name in FAULTS}, "another key"))
def test_a_bad_index_vouches_for_nothing_until_it_is_mended(system, domain, deb, fault):
    spoil, cause = FAULTS[fault]
    spoil(domain, deb(SSH))
    source = domain.add()
    system.fetch_packages()
    shown, asked = domain.shown(source), domain.server.count()

    assert (shown["state"], cause in shown["error"], "failing_since" in shown) == ("failing", True, True), shown
    assert domain.fetch(ssh) == [f"the source {source['id'][-8:]} is failing: {shown['error']}"]
    assert domain.server.count() == asked, "it has its pause"
    (status,) = system.admin.all("/v1/notification-status", domain_id=domain.id)
    assert (status["sources"], status["failing_sources"]) == (1, 1)

    domain.publish(deb(SSH))
    assert (domain.fetch(ssh, after=15), domain.state(source)) == (["found"], "working")


@pytest.mark.long
def test_an_older_index_is_refused_whatever_the_database_says(system, domain, deb):
    domain.publish()
    source = domain.add()
    system.fetch_packages()
    domain.publish(deb(SSH), Date=NOW - DAY)
    system.db.execute("UPDATE source SET index_date = NULL, index_id = NULL")

    assert "is older than one that it had before" in domain.fetch(ssh)[0]
    domain.publish(deb(SSH))
    assert domain.add()["state"] == "new", "adding it again ends its pause"
    assert (domain.fetch(ssh), domain.state(source)) == (["found"], "working")


@pytest.mark.long
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d, deb: (d.publish(deb(SSH)), alter(d.server.folder, "*.deb")), "does not have the digest"),
        (lambda d, deb: d.publish((ssh, deb(SSH._replace(version="1:1.0-1"))[1])), "another name, version or"),
        (lambda d, deb: d.publish((ssh, b"<html>")), "not a Debian package"),
        (lambda d, deb: d.publish(deb(SSH), edit=lambda text: text.replace("./", "a/../../")), "outside the source"),
        (lambda d, deb: d.publish(deb(SSH), edit=lambda text: text.replace("./", "//a.example/")), "answered 404"),
    ],
)
def test_a_package_that_is_not_what_its_index_says_stays_pending_and_shows_on_the_source(
    system, domain, deb, spoil, cause
):
    spoil(domain, deb)
    source = domain.add()

    (reason,) = domain.fetch(ssh)

    assert (cause in reason, domain.state(source), system.count("manifest")) == (
        True,
        f"ssh {ssh.version}: {reason}",
        0,
    )
    domain.publish(deb(SSH))
    assert domain.fetch(ssh) == [reason], "it has its pause"
    assert (domain.fetch(ssh, after=15), domain.state(source)) == (["found"], "working")


@pytest.mark.long
def test_a_package_past_the_limit_is_not_downloaded_and_is_no_fault_of_the_source(domain, deb):
    domain.publish(deb(SSH), edit=lambda text: text.replace("Size: ", "Size: 9999999"))
    source = domain.add()

    assert domain.fetch(ssh) == ["the package is larger than 1024 MiB, which is the limit"]
    assert (domain.state(source), domain.server.count(".deb")) == ("working", 0)


@pytest.mark.long
def test_every_distinct_build_is_taken_and_a_removed_source_vouches_for_none(system, domain, deb):
    rebuilt = deb(SSH._replace(files={"/usr/sbin/sshd": program("rebuilt")}))
    for below, build in (("/a", deb(SSH)), ("/b", deb(SSH)), ("/c", rebuilt)):
        domain.publish(build, below=below)
    assert domain.fetch(ssh) == ["no_source"]
    first, _, failing = (domain.add(below=each) for each in ("/a", "/b", "/late"))

    assert domain.fetch(ssh, data) == ["found", f"the source {failing['id'][-8:]} is failing: {domain.state(failing)}"]
    assert domain.server.count(".deb") == 1
    domain.server.folder.joinpath("c").rename(domain.server.folder / "late")
    assert domain.fetch(ssh, data, after=15) == ["found", "unknown_version"]
    assert (len(domain.look_up(ssh)[0].vouchers), domain.server.count(".deb")) == (2, 2)

    for each in (first, failing):
        expect(system.admin.delete(f"{domain.path}/{each['id']}"), 200)
    assert domain.look_up(ssh)[0].state == "pending"
    assert (domain.fetch(ssh), len(domain.look_up(ssh)[0].vouchers), system.count("manifest")) == (["found"], 1, 3)


@pytest.mark.long
def test_a_source_that_is_added_during_a_turn_is_asked_before_a_version_is_unknown(system, domain, deb):
    domain.publish(below="/a")
    domain.publish(deb(SSH), below="/b")
    domain.add(below="/a")
    domain.server.before = lambda path: path == "/a/dists/stable/InRelease" and domain.add(below="/b") and None

    assert domain.fetch(ssh) == ["found"]


@pytest.mark.long
def test_a_source_that_is_removed_during_a_download_records_nothing(system, domain, deb):
    domain.publish(deb(SSH))
    path = f"{domain.path}/{domain.add()['id']}"
    domain.server.before = lambda asked: asked.endswith(".deb") and system.admin.delete(path) and None

    assert (domain.fetch(ssh), domain.server.count(".deb"), system.count("manifest")) == (["no_source"], 1, 0)


@pytest.mark.long
def test_the_pause_grows_while_one_build_of_a_package_keeps_failing(system, domain, deb):
    domain.publish(deb(SSH), (ssh, b"<html>"))
    domain.add()
    counts = []
    for seconds in (0, 20, 10, 15, 30, 25):
        assert domain.fetch(ssh, after=seconds) == ["found"]
        counts.append(domain.server.count(".deb"))

    assert counts == [2, 3, 3, 4, 4, 5]


@pytest.mark.long
@pytest.mark.parametrize(
    ("statement", "state"),
    [
        ("UPDATE source SET url = url || '/other'", "no_source"),
        ("UPDATE source SET removed_at = NULL", "no_source"),
        ("UPDATE manifest SET digest = archive", "pending"),
    ],
)
def test_a_row_that_the_databases_owner_wrote_vouches_for_nothing(system, domain, deb, statement, state):
    domain.publish(deb(SSH))
    source = domain.add()
    assert domain.fetch(ssh) == ["found"]
    if "removed_at" in statement:
        expect(system.admin.delete(f"{domain.path}/{source['id']}"), 200)

    system.db.execute(statement)

    assert (domain.look_up(ssh)[0].state, "was changed" in domain.state(source)) == (state, state == "no_source")


@pytest.mark.long
def test_a_key_that_the_databases_owner_planted_signs_nothing(system, domain, deb):
    domain.publish(deb(SSH), key="other")
    domain.add()
    system.db.execute("UPDATE source SET keys = %s", (sources.public_key("other"),))

    assert "its record in the database was changed" in domain.fetch(ssh)[0]


@pytest.mark.long
def test_each_redirect_is_guarded_and_there_are_only_a_few(system, domain, deb):
    domain.publish(deb(SSH), below="/moved")
    target = {}
    domain.server.before = lambda path: "moved" not in path and (302, {"Location": target["to"].format(path)})
    source = domain.add()

    for target["to"], cause in (("ftp://localhost{}", "must begin with http"), ("{}", "more than 5 redirects")):
        system.fetch_packages(after=HOUR)
        assert cause in domain.state(source)
    target["to"] = "/moved{}"
    assert domain.fetch(ssh, after=HOUR) == ["found"]

    asked = domain.server.count()
    system.configure(allow_loopback_sources="false")
    assert ("must lead to a public address" in domain.fetch(data)[0], domain.server.count()) == (True, asked)


@pytest.mark.long
def test_a_mirror_without_one_architecture_still_serves_the_others(domain, deb):
    domain.publish(deb(SSH), deb(DATA))
    release = domain.server.folder / "dists/stable/InRelease"
    text = release.read_bytes().split(b"\n\n")[1].partition(b"-----")[0].rstrip()
    text += b"\n" + text.splitlines()[-1].replace(b"amd64", b"i386") + b"\n"
    release.write_bytes(sources.clear_signed(text))
    source = domain.add()

    of_i386, of_all = domain.fetch(ssh._replace(architecture="i386"), data)

    assert ("Packages could not be fetched" in of_i386, of_all, domain.state(source)) == (True, "found", "working")
    assert domain.fetch(ssh, ssh._replace(architecture="s390x")) == ["found", "unknown_version"]


@pytest.mark.long
def test_a_mirror_may_leave_out_the_list_for_all_architectures_that_apt_would_not_read(domain, deb):
    release = domain.publish(deb(SSH), Architectures="amd64")
    text = release.read_bytes().split(b"\n\n")[1].partition(b"-----")[0].rstrip()
    release.write_bytes(sources.clear_signed(text + b"\n" + text.splitlines()[-1].replace(b"amd64", b"all") + b"\n"))
    domain.add()

    assert domain.fetch(named(DATA)) == ["unknown_version"]


@pytest.mark.long
def test_a_source_that_is_added_again_is_new_until_it_is_checked_again(system, domain):
    domain.publish()
    source = domain.add()
    system.fetch_packages()
    domain.publish(key="other")

    assert (domain.state(source), domain.add()["state"]) == ("working", "new")
    system.fetch_packages()
    assert "not signed" in domain.state(source)


@pytest.mark.long
def test_upgrades_come_before_first_scans_and_what_a_turn_leaves_is_fetched_in_the_next(
    system, domain, deb, monkeypatch
):
    others = [DATA._replace(name=f"data{number}") for number in range(6)]
    domain.publish(deb(SSH), *map(deb, others))
    domain.add()
    system.fetch_packages()
    domain.want(*map(named, others), is_urgent=False)
    monkeypatch.setattr(job, "START_SECONDS", 0)
    wakes = len(system.rig.wakes)

    assert (domain.fetch(ssh), system.count("manifest")) == (["found"], 1)
    assert "SourcesFunction" in system.rig.wakes[wakes:]
    monkeypatch.setattr(job, "_GATHER_SECONDS", 0.01)
    domain.server.before = lambda path: path.endswith(".deb") and threading.Event().wait(0.3)
    system.fetch_packages()
    assert system.count("manifest") == 5
    system.fetch_packages()
    assert (system.count("manifest"), domain.server.count(".deb")) == (7, 7)


@pytest.mark.long
def test_another_domains_first_scan_waits_for_upgrades_but_not_for_long(system, domain):
    other = Domain(system, domain.server)
    other.want(data, is_urgent=False)
    domain.want(ssh)

    def next_domain():
        with system.db.transaction(force_rollback=True):
            turn = work_list.next_turn(system.db, ())
        return str(turn.domain_id)

    assert {next_domain() for _ in range(30)} == {domain.id}
    system.db.execute("UPDATE wanted_package SET due_at = due_at - interval '2 minutes'")
    assert {next_domain() for _ in range(30)} == {domain.id, other.id}


@pytest.mark.long
def test_a_stalled_download_holds_up_neither_another_package_nor_another_domain(system, domain, deb, monkeypatch):
    monkeypatch.setattr(job, "_GATHER_SECONDS", 0.05)
    domain.publish(deb(SSH), deb(DATA), edit=lambda text: text.replace("./", "stalled/", 1))
    other, stalled, go_on = Domain(system, domain.server), threading.Event(), threading.Event()
    domain.server.before = lambda path: "stalled" in path and (stalled.set() or go_on.wait(20)) and None
    for each in (domain, other):
        each.add()
    domain.want(ssh, data)

    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(system.invoke, "SourcesFunction", {"sweep": True})
        assert stalled.wait(20)
        assert until(lambda: domain.look_up(data)[0].state == "found")
        assert (other.fetch(data), domain.fetch(ssh), running.done()) == (["found"], ["pending"], False)
        go_on.set()
        running.result()

    assert sum(count for path, count in domain.server.requests.items() if "stalled" in path) == 1


@pytest.mark.long
def test_a_source_that_does_not_answer_is_given_up_and_the_others_are_heard(domain, deb, monkeypatch):
    monkeypatch.setattr(mirror, "RELEASE_SECONDS", 1)
    domain.publish(deb(SSH))
    domain.server.before = lambda path: "silent" in path and threading.Event().wait(2)
    silent, _ = domain.add(below="/silent"), domain.add()

    assert domain.fetch(ssh) == ["found"]
    assert domain.state(silent) == "InRelease could not be fetched: the connection timed out"


@pytest.mark.long
def test_a_failed_write_leaves_no_manifest_and_is_tried_again(system, domain, deb, telemetry):
    domain.publish(deb(SSH))
    domain.add()
    with system.failing("audit_entry"):
        assert domain.fetch(ssh) == ["pending"]
    assert (system.count("manifest"), telemetry.metric("SourceJobErrors")) == (0, 1)

    system.db.execute("UPDATE wanted_package SET leased_until = leased_until - interval '20 seconds'")

    assert domain.fetch(ssh) == ["found"]


def test_the_limits_of_one_invocation_fit_its_time_out_and_its_lease(rig):
    longest = 2 * job.START_SECONDS + job.INDEX_SECONDS + fetching.DOWNLOAD_SECONDS + fetching.UNPACK_SECONDS
    longest += 3 * mirror.RELEASE_SECONDS  # of a source that is asked at the last moment

    assert longest < rig.template.functions["SourcesFunction"].timeout < work_list.LEASE.total_seconds()
