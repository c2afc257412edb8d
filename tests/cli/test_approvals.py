"""tamperline approvals, against the real handlers."""

import hashlib
import io
import json
import re
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from tamperline.packages.reading import deb
from tests.cli.changes import FILE, LINK, entry
from tests.cli.test_approvals_reading import package
from tests.support import packages, wire
from tests.support.repositories import Spec, build_deb, link, program
from tests.support.system import FINGERPRINT, checksum, expect, violation

PLEXD = "/usr/local/bin/plexd"
SHOPD = "/usr/local/bin/shopd"
ADD = ("approvals", "add", "--domain", "shop", "--reason", "Release 2.4")


def hex_of(content):
    return hashlib.sha256(content.encode()).hexdigest()


def manifest(contents, name="SHA256SUMS"):
    Path(name).write_text("".join(f"{hex_of(content)}  {path}\n" for path, content in contents.items()))
    return name


def changed(path, content):
    return violation(artifact_id=path, observed_checksum=checksum(content))


@pytest.fixture
def shop(system):
    return system.domain("shop")


@pytest.fixture
def reports(system, shop):
    """A new host reports these."""
    return lambda *entries: expect(system.node(shop).report(*entries), 202)


@pytest.fixture
def still_open(system):
    def after_clearing():
        system.notify()
        rows = system.rows("SELECT artifact_id FROM node_integrity_violation WHERE status = 'open'")
        return sorted(row["artifact_id"] for row in rows)

    return after_clearing


def add(cli, *arguments):
    return json.loads(cli(*ADD, *arguments, "--json").out)


def groups(cli):
    return json.loads(cli("violations", "groups", "--json").out)


def test_a_manifest_clears_its_files_at_their_paths_and_a_dry_run_only_counts(system, cli, reports, still_open):
    sums = manifest({"./usr/bin/a": "a", "usr/lib/b": "b", "/etc/c": "c"})
    with Path(sums).open("ab") as file:
        file.write(hex_of("d").encode() + b"  /etc/caf\xe9\n")
    reports(changed("/usr/bin/a", "a"), changed("/lib/b", "b"), changed("/etc/caf\udce9", "d"))
    reports(changed("/usr/bin/sshd", "a"), entry("/etc/c", "modified", {"mode": "0644"}, {"mode": "0666"}, "c"))

    tried = cli(*ADD, sums, "--dry-run")
    assert "Would clear 3 open violations on 1 host\nStaying open despite the digest: 1 (" in tried.out
    assert "read 4 digests from SHA256SUMS" in tried.err
    assert "1 open violation has one of these digests at another path" in tried.err
    assert system.count("approval") == 0

    assert (
        "is in force: 6 artifacts, until it is withdrawn\nClearing 3 open" in cli(*ADD, sums, "--expires", "never").out
    )
    assert still_open() == ["/etc/c", "/usr/bin/sshd"]


def test_a_packages_digests_excuse_no_link_or_directory_that_is_reported_by_itself(cli, reports, still_open):
    _, digests = package(["usr/lib/new/a"])
    file = entry("/usr/lib/new/a", "added", ..., FILE) | {"observed_checksum": digests["/usr/lib/new/a"]}
    reports(file, entry("/usr/lib/new", "added", ..., {"type": "directory"}), entry("/usr/lib/b", "added", ..., LINK))

    cli(*ADD, "plexd.deb")
    assert still_open() == ["/usr/lib/b", "/usr/lib/new"]


def test_a_deb_counts_as_a_source_also_without_a_file_and_a_rerun_sends_what_is_missing(system, cli, shop, front):
    specs = (
        Spec("meta", depends="tool"),
        Spec("tool", "1:2.0-1", {"/usr/bin/tool": "a", "/usr/bin/caf\udce9": link("tool")}),
    )
    debs = [str(build_deb(each, ".")) for each in specs]

    assert "would count as a source of 2 packages" in cli(*ADD, *debs, "--dry-run").out
    front.before = lambda _: (400, {}, b"") if system.count("manifest") == 1 else None
    assert "the digests are approved, but" in cli(*ADD, *debs, exits=1).err
    front.before = lambda _: None
    (approval,) = add(cli, *debs)["approvals"]

    assert (approval["existed"], system.count("manifest")) == (True, 2)
    assert re.search("packages +meta_1.0-1_all.deb tool_1:2.0-1_all.deb", cli("approvals", "show", approval["id"]).out)
    assert add(cli, debs[0])["packages"] == ["meta_1.0-1_all.deb"]


@pytest.mark.long
@pytest.mark.parametrize("has_source", [False, True])
def test_approving_a_deb_clears_its_packages_finding_and_shows_what_differs(system, cli, shop, still_open, has_source):
    built = build_deb(Spec("tool", files={"/usr/bin/tool": program("a"), "/usr/bin/alias": link("tool")}), ".")
    tool, base = deb.read(io.BytesIO(built.read_bytes())), packages.deb("base", "1")
    if has_source:
        packages.vouch(system, shop, base, tool)
    honest, trojaned = (packages.Host(system.node(shop), base) for _ in range(2))
    honest.send(), honest.change(tool)
    packages.judge(system)
    assert still_open() == ["package:tool:all=1.0-1"]

    assert "approve its .deb, or add its repo" in cli(*ADD, "-g", groups(cli)[0]["handle"], "--yes", exits=1).err
    cli(*ADD, built)
    trojaned.send(), trojaned.change(tool, replacing=[packages.file("/usr/bin/tool", "trojan")])
    packages.judge(system)

    assert still_open() == ["/usr/bin/tool"]
    cli("audit", "verify", "--domain", "shop")


@pytest.mark.long
def test_each_manifest_goes_to_the_part_that_lists_its_deb(system, cli, shop, monkeypatch):
    monkeypatch.setattr("tamperline_cli.approvals.parts._MAX_BYTES", 250)
    debs = [str(build_deb(Spec(name, files={f"/opt/{name}": name}), ".")) for name in ("aa", "bb", "cc")]

    stored = add(cli, *debs)["approvals"]

    shown = [json.loads(cli("approvals", "show", each["id"], "--json").out) for each in stored]
    assert len(shown) == 3
    assert sorted(name[:2] for each in shown for name in each.get("packages", ())) == ["aa", "bb", "cc"]


@pytest.mark.long
def test_a_deb_that_is_placed_elsewhere_or_too_large_to_send_gives_only_its_digests(system, cli, shop, monkeypatch):
    package(["usr/bin/a"])

    assert "not the package, because its files are approved at other" in cli(*ADD, "plexd.deb", "--root", "/opt").err
    monkeypatch.setattr("tamperline.packages.formats.approved_package.MAX_PACKED", 100)
    assert "not the package, because its list of files does not fit" in cli(*ADD, "plexd.deb").err
    assert (system.count("approval"), system.count("manifest")) == (2, 0)


@pytest.mark.long
def test_a_configuration_file_that_is_as_shipped_again_stays_open(cli, reports, still_open):
    _, digests = package(["usr/sbin/sshd", "etc/pam.d/sshd"], conffiles="/etc/pam.d/sshd\n")
    reports(*(violation(artifact_id=path, observed_checksum=digest) for path, digest in digests.items()))

    assert "skipped configuration files, which are never approved: 1" in cli(*ADD, "plexd.deb").err
    assert still_open() == ["/etc/pam.d/sshd"]


@pytest.mark.long
def test_an_approval_ends_after_30_days_and_those_without_a_path_or_an_end_can_be_listed(cli, shop):
    digest = ("--digest", hex_of("2.4"))
    (usual,) = add(cli, *digest, "--path", PLEXD)["approvals"]
    (endless,) = add(cli, *digest, "--path", PLEXD, "--expires", "never")["approvals"]
    (anywhere,) = add(cli, *digest, "--any-path")["approvals"]
    life = datetime.fromisoformat(usual["expires_at"]) - datetime.fromisoformat(usual["created_at"])

    assert round(life / timedelta(hours=1)) == 30 * 24
    assert f"in force already: 1 artifact, until {usual['expires_at'][:19]}Z" in cli(*ADD, *digest, "--path", PLEXD).out
    rows = [line.split("\t") for line in cli("approvals", "list", "--unbounded").out.splitlines()]
    assert [(row[0], bool(row[5]), row[7]) for row in rows] == [
        (anywhere["id"], True, "any"),
        (endless["id"], False, ""),
    ]
    shown = cli("approvals", "list", tty=True).out.splitlines()[1:]
    assert [("at ANY path" in line, "NEVER" in line) for line in shown] == [
        (True, False),
        (False, True),
        (False, False),
    ]


def test_any_path_does_not_excuse_a_program_that_scan_finds_copied_over_a_setuid_file(
    system, cli, shop, still_open, monkeypatch
):
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", system.node(shop).caller.token)
    Path("bin").mkdir()
    for content in ("as installed", "bash"):
        for name, mode in (("passwd", 0o4755), ("sh", 0o755)):
            Path("bin", name).write_text(content)
            Path("bin", name).chmod(mode)
        cli("scan", "--path", "bin")

    assert "Staying open despite the digest: 1" in cli(*ADD, "--digest", hex_of("bash"), "--any-path").out
    assert still_open() == [str(Path("bin/passwd").resolve())]


@pytest.mark.long
def test_a_bare_name_is_refused_with_the_path_that_hosts_report(system, cli, reports, still_open):
    reports(changed(PLEXD, "2.4"), changed("plexd", "2.4"), changed("/tmp/x", "2.4"))
    sums = manifest({"plexd": "2.4"})

    assert f"reported this digest as {PLEXD}" in cli(*ADD, sums, exits=2).err
    assert system.count("approval") == 0
    cli(*ADD, sums, "--path", PLEXD, "--path", "plexd")
    assert still_open() == ["/tmp/x"]
    assert "at ANY path" in cli(*ADD, sums, "--any-path").out
    assert still_open() == []


def test_nothing_is_approved_if_any_input_or_option_is_wrong(cli, shop, front):
    good = manifest({PLEXD: "2.4"})
    Path("MD5SUMS").write_text(f"{'a' * 32}  {PLEXD}\n")

    for arguments, code, words in (
        ([good, "MD5SUMS"], 1, "as in line 1, looks like MD5"),
        ([good, "gone"], 1, "gone: No such file"),
        ([], 2, "give a FILE"),
        ([good, "--root", "/opt", "--any-path"], 2, "only one of"),
        ([good, "--digest", hex_of("x")], 2, "needs the --path"),
        (["--digest", hex_of("x")], 2, "needs the --path"),
        (["--digest", FINGERPRINT], 2, "needs the --path"),
        ([manifest({"-": "x"}, "NAMELESS")], 2, "has no file name"),
        (["--digest", hex_of("x"), "--root", "/opt"], 2, "names in a FILE"),
        (["--digest", hex_of("x")[:16], "--any-path"], 2, "a whole SHA-256"),
        (["--digest", hex_of(""), "--any-path"], 2, "an empty file's"),
        ([good, "--expires", "14"], 2, "not a length of time"),
        ([good, "--expires", "2020-01-01"], 2, "in the past"),
    ):
        assert words in cli(*ADD, *arguments, exits=code).err
    assert {each.method for each in front.seen} == {"GET"}


def test_a_minority_is_approved_only_on_purpose(system, cli, reports, still_open, monkeypatch):
    for content in ("good", "good", "good", "odd"):
        reports(changed(SHOPD, content), changed("/etc/sudoers", "everywhere"))
    reports(changed("/etc/motd", "rare"))
    by = {each["observed_checksum"]: each for each in groups(cli)}
    good, odd, rare = (by[checksum(each)] for each in ("good", "odd", "rare"))

    assert "OUTLIER: 1 host reported this digest, and 3 another" in cli(*ADD, "-g", odd["handle"], exits=2).err
    assert "not widespread" in cli(*ADD, "-g", good["handle"], "-g", rare["id"], exits=2).err
    assert "URGENT: It is part of sudo" in cli(*ADD, "-g", by[checksum("everywhere")]["handle"], exits=2).err
    monkeypatch.setattr("sys.stdin", keyboard := io.StringIO("n\n"))
    keyboard.isatty = lambda: True
    cli(*ADD, "-g", odd["handle"], exits=1)
    assert system.count("approval") == 0

    cli("approvals", "add", "-g", good["handle"], "-r", "Release 2.4")
    assert still_open() == ["/etc/motd", *["/etc/sudoers"] * 4, SHOPD]
    cli(*ADD, "-g", rare["handle"], "--yes")
    assert still_open() == [*["/etc/sudoers"] * 4, SHOPD]


@pytest.mark.long
def test_a_group_that_a_digest_cannot_excuse_is_refused_with_the_cause(system, cli, reports):
    causes = {
        "/a: ": entry("/a", "removed", FILE),
        "/b: mode": entry("/b", "attributes", {"mode": "0755"}, {"mode": "0777"}, "b"),
        "denied": entry("/c", "unreadable", ..., {"error": "denied"}),
        "owner 0": entry("/d", "modified", {"owner": "0"}, {"owner": "7"}, "d"),
        "added, mode 4755": entry("/e", "added", ..., FILE | {"mode": "4755"}, "e"),
        "more than the content changed": entry("/g", "added", FILE, FILE, "g"),
        "no digest": entry("/f", "added", ..., {"type": "directory"}),
    }
    reports(*causes.values(), entry("/new", "added", ..., FILE, "new"), violation(kind="ssh_host_key"))
    handles = {each["artifact_id"]: each["handle"] for each in groups(cli)}

    for cause, each in causes.items():
        assert cause in cli(*ADD, "-g", handles[each["artifact_id"]], "--yes", exits=1).err
    assert system.count("approval") == 0
    assert add(cli, "-g", handles["/new"], "-g", handles["plexd"], "-y")["matches"]["violation_count"] == 2


def test_the_missing_role_or_sign_in_is_named(system, cli, shop, reports, monkeypatch):
    reports(changed(PLEXD, "2.4"))
    by_digest = (*ADD, "--digest", hex_of("2.4"), "--path", PLEXD)
    group_id = groups(cli)[0]["id"]
    admin, responder = (system.person((f"domain:{shop}", role)) for role in ("admin", "responder"))

    monkeypatch.setenv("TAMPERLINE_TOKEN", responder.token)
    assert "owner or admin" in cli(*by_digest, exits=1).err
    monkeypatch.setenv("TAMPERLINE_TOKEN", admin.token)
    assert "viewer or responder" in cli(*ADD, "-g", group_id, exits=1).err
    cli(*by_digest)
    system.configure(step_up_acr="mfa")
    cli(*by_digest, "--dry-run")
    assert "tamperline login --acr mfa" in cli(*by_digest, exits=4).err


@pytest.mark.long
def test_a_rerun_after_a_failure_stores_only_the_missing_parts(system, cli, shop, front, monkeypatch):
    monkeypatch.setattr("tamperline_cli.approvals.parts._MAX_BYTES", 250)  # two of these
    sums = manifest({f"/opt/é{number}": str(number) for number in range(5)})
    front.after = lambda _: wire.DROP if system.count("approval") == 2 else None

    failed = cli(*ADD, sums, "--expires", "14d", exits=1)
    assert "stored 1 of 3 parts, with 2 of 5 artifacts; part 2 may or may not be stored" in failed.err
    front.after = lambda _: None
    again = add(cli, sums, "--expires", "14d")["approvals"]

    assert [each.get("existed", False) for each in again] == [True, True, False]
    assert len({each["expires_at"] for each in again}) == 1
    assert (system.count("approval"), system.count("approval_artifact")) == (3, 5)
    assert again[2]["id"] in cli("approvals", "withdraw", again[0]["id"]).err


def test_another_length_or_a_late_rerun_is_a_new_approval(system, cli, shop):
    def existed(length):
        return add(cli, "--digest", FINGERPRINT, "--any-path", "--expires", length)["approvals"][0].get(
            "existed", False
        )

    assert [existed("14d"), existed("2w"), existed("15d")] == [False, True, False]
    back = "- interval '8 days'"
    system.db.execute(f"UPDATE approval SET created_at = created_at {back}, expires_at = expires_at {back}")
    assert not existed("14d")


def test_an_approval_is_found_by_its_handle_and_what_it_cleared_outlasts_it(system, cli, reports, still_open):
    reports(changed(PLEXD, "2.4"))
    system.domain("other")
    (first,) = add(cli, "--digest", hex_of("2.4"), "--path", PLEXD, "--expires", "2099-01-31")["approvals"]
    assert still_open() == []
    second = json.loads(cli(*ADD[:-1], "Any\x1b[2J", "--digest", checksum("2.4"), "--any-path", "--json").out)[
        "approvals"
    ][0]
    handle = first["id"][-8:]

    rows = [line.split("\t") for line in cli("approvals", "list").out.splitlines()]
    assert [row[:3] for row in rows] == [[each["id"], "shop", "active"] for each in (second, first)]
    assert (rows[0][6], rows[1][5]) == ("Any\\x1b[2J", "2099-01-31T23:59:59Z")
    assert cli("approvals", "show", handle, "--artifacts").out == f"{hex_of('2.4')}\t{PLEXD}\n"
    shown = cli("approvals", "show", handle, tty=True).out
    assert "It has cleared 1 violation" in shown
    assert PLEXD in cli(*shown.rpartition("tamperline")[2].split()).out

    assert "no approval 00000000" in cli("approvals", "withdraw", handle, "00000000", exits=1).err
    withdrawn = cli("approvals", "withdraw", handle)
    assert "is withdrawn" in withdrawn.out
    assert "stays resolved: 1 violation" in withdrawn.out
    assert second["id"] in withdrawn.err
    assert "withdrawn already" in cli("approvals", "withdraw", first["id"], "--domain", "shop").out
    assert cli("approvals", "list", "--state", "active").out.split()[0] == second["id"]
    assert still_open() == []


def test_approvals_are_searched_and_say_who_withdrew_them(system, cli):
    path = f"/v1/domains/{system.domain()}/approvals"
    for name in ("sshd", "nginx"):
        artifact = {"checksum": checksum(name), "artifact_id": f"/usr/sbin/{name}"}
        system.admin.post(path, {"reason": "A release", "artifacts": [artifact]}).raise_for_status()

    (line,) = cli("approvals", "list", "--search", "sshd").out.splitlines()
    cli("approvals", "withdraw", line.split()[0])

    assert re.search(f"withdrawn.by +{system.admin.id}", cli("approvals", "show", line.split()[0]).out.expandtabs())
