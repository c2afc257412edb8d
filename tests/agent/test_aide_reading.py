"""tamperline report --from aide: what it makes of a report. The reports are shaped as AIDE 0.18.3 writes them."""

import base64
import gzip
import json
from email.message import EmailMessage

import pytest

from tests.support import wire
from tests.support.aide import ODD_NAMES, pair, sha256, written

OLD, NEW = sha256("old"), sha256("new")
TIMES = {
    name: pair("2026-05-27 10:00:00 +0000", "2026-05-28 01:00:00 +0000") for name in ("modify_time", "change_time")
}
CTIME = {"change_time": TIMES["change_time"]}
RAW_CAPABILITY = ["num=1", "[1] security.capability <=> AQAAAgAgAAAAAAAAAAAAAAAAAAA="]
ADDED, REMOVED, EDITED = "f+++++++++++++++++", "l-----------------", "f >.... mc..H.. . "
DETAILS = {
    "/a": {"perm": {"new": "-rwsr-xr-x"}, "uid": {"new": 0}, "gid": {"new": 4}, "sha256": {"new": NEW}},
    "/b": {"file_type": {"old": "Link"}, "link_name": {"old": "ünï"}},
    "/c": {"size": pair(1, 2), "sha256": pair(OLD, NEW)} | TIMES,
}
SAMPLE = written(added={"/a": ADDED}, removed={"/b": REMOVED}, changed={"/c": EDITED}, details=DETAILS)


@pytest.fixture
def dry_run(tmp_path, monkeypatch):
    """It needs neither a service nor a key."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))

    def run(report, *arguments, exits=0):
        (tmp_path / "aide.json").write_bytes(report)
        ran = wire.command("report", "--from", "aide", "aide.json", "--dry-run", *arguments, exits=exits)
        assert not (tmp_path / "state").exists()
        return ran

    return run


@pytest.fixture
def violations(dry_run):
    def of(report):
        found = json.loads(dry_run(report, "--json").out)["violations"]
        assert {(each.pop("kind"), each.pop("detected_by")) for each in found} <= {("binary_checksum", "startup_scan")}
        return {each.pop("artifact_id"): each for each in found}

    return of


def test_a_modified_file_has_its_unchanged_mode_only_if_it_is_setuid_or_setgid(violations):
    perms = {"/su": "-rwsr-xr-x", "/wall": "-rwxr-sr-x", "/ls": "-rwxr-xr-x"}
    details = {path: {"sha256": pair(OLD, NEW), "perm": pair(perm, perm)} for path, perm in perms.items()}

    found = violations(written(changed=dict.fromkeys(perms, EDITED), details=details))

    for side in ("expected_attributes", "observed_attributes"):
        assert [found[path].get(side) for path in perms] == [{"mode": "4755"}, {"mode": "2755"}, None]


COUNTS = {"total": 9, "added": 1, "removed": 1, "changed": 1}
LAYOUTS = {
    "objects": {"added": {"/a": ADDED}, "removed": {"/b": REMOVED}, "changed": {"/c": EDITED}},
    "arrays": {"added": ["/a"], "removed": ["/b"], "changed": ["/c"]},
    "entries": {"entries": {"/a": ADDED, "/b": REMOVED, "/c": EDITED}, "number_of_entries": COUNTS},
    "words": {"entries": {"/a": "added", "/b": "removed", "/c": "changed"}, "number_of_entries": COUNTS},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("base16", [False, True])
def test_every_layout_gives_the_same_violations(violations, layout, base16):
    report = written(**LAYOUTS[layout], details=DETAILS)
    for digest in (OLD, NEW) if base16 else ():
        report = report.replace(digest.encode(), base64.b64decode(digest).hex().encode())

    assert violations(report) == {
        "/a": {
            "change": "added",
            "observed_checksum": NEW,
            "observed_attributes": {"type": "file", "mode": "4755", "owner": "0", "group": "4"},
        },
        "/b": {"change": "removed", "expected_attributes": {"type": "symlink", "link_target": "ünï"}},
        "/c": {"change": "modified", "observed_checksum": NEW, "expected_checksum": OLD},
    }


@pytest.mark.parametrize("layout", LAYOUTS)
def test_without_details_every_path_is_still_reported_and_the_settings_are_named(dry_run, layout):
    ran = dry_run(written(**LAYOUTS[layout]))

    assert ran.out.splitlines()[:3] == ["added: /a", "removed: /b", "modified: /c"]
    assert "add sha256 to the rule and set report_level=added_removed_entries" in ran.err


@pytest.mark.parametrize(
    ("flags", "details", "one_sided", "change"),
    [
        ("d =.... mc.n .. . ", TIMES | {"link_count": pair(2, 3), "sha256": {}}, "", None),
        ("d >b... mc.. .. . ", TIMES | {"size": pair(4096, 8192), "block_count": pair(8, 16)}, "", None),
        ("f =.... mci.... . ", TIMES | {"inode": pair(1, 2)}, "", None),
        ("f =.... .c.n... . ", CTIME | {"link_count": pair(1, 2)}, "", None),
        ("l.=.... mci.  .   ", TIMES | {"inode": pair(1, 2)}, "", None),
        ("f   ... .c        ", CTIME, "", None),
        ("f   ... mc        ", TIMES, "", "modified"),  # no checksum in the rule
        ("f =.... mc..H.. . ", TIMES | {"md5": pair("YQ==", "Yg==")}, "", "modified"),
        ("f =.... .c..H.. . ", CTIME | {"sha512": pair("YQ==", "Yg==")}, "", "modified"),
        ("f < ...   .. .. . ", {"size": pair(2, 0)}, "", "modified"),
        ("f <               ", {"growing_size": pair(2, 0)}, "", "modified"),
        ("ll=.... mci.  .   ", TIMES | {"link_name": pair("a", "b")}, "", "modified"),
        ("d >.p.. mc.n-A. . ", {"perm": pair("-rw-r--r--", "drwxr-xr-x")}, "-md5", "modified"),
        ("f-=.p.. mc..++. + ", {"file_type": pair("Link", "File")}, "-l+md5+acl+e2fsattrs", "modified"),
        ("p                 ", {"file_type": pair("Directory", "FIFO")}, "", "modified"),
        ("f =.... .c..... . Q", CTIME | {"future": pair(1, 2)}, "", "modified"),
        ("f =.p.. .c...A. . ", CTIME | {"perm": pair("-rw-r--r--", "-rwsr-xr-x")}, "", "attributes"),
        ("d =..ug .c.. .. . ", CTIME | {"uid": pair(0, 5), "gid": pair(0, 6)}, "", "attributes"),
        ("f =.... .c...A. . ", CTIME | {"acl": pair(["A: user::rw-"], ["A: user:games:r--"])}, "", "attributes"),
        ("f =.... .c....X . ", CTIME | {"xattrs": pair("num=0", ["num=1", "[1] user.k = v"])}, "", "attributes"),
        ("f =.... .c.....S. ", CTIME | {"selinux": pair("a_t", "b_t")}, "", "attributes"),
        ("f =.... .c..... E ", CTIME | {"e2fsattrs": pair("----", "---i")}, "", "attributes"),
        ("f =.... .c..... .C", CTIME | {"capabilities": pair("cap_kill=p", "=ep")}, "", "attributes"),
        ("f =.... .c..... .+", CTIME, "+caps", "attributes"),
        ("f = p..     -     ", {"perm": pair("-rw-r--r--", "----------")}, "-sha256-sha512", "unreadable"),
    ],
)
def test_details_and_flags_alone_give_the_same_kind_of_change(violations, flags, details, one_sided, change):
    entry = {"changed": {"/x": flags}} | ({"different_attributes": {"/x": one_sided}} if one_sided else {})

    for report in (written(**entry, details={"/x": details}), written(**entry)):
        assert violations(report).get("/x", {}).get("change") == change


@pytest.mark.parametrize(
    ("one_sided", "change"),
    [
        ("+caps", "attributes"),
        ("-caps", "attributes"),
        ("+selinux", "attributes"),
        ("-sha256-e2fsattrs", "unreadable"),
        ("+l-sha256", "modified"),
        ("+sha256", None),
        ("-md5+sha256", None),
        ("-m-c-i-md5", None),
    ],
)
def test_what_aide_could_not_compare_counts_even_if_it_found_no_differences(dry_run, one_sided, change):
    ran = dry_run(written(different_attributes={"/x": one_sided}))

    assert ran.out.startswith(f"{change}: /x" if change else "no findings; 1 left out")
    assert change or "could not compare" in ran.err


@pytest.mark.parametrize(
    ("details", "one_sided", "observed", "expected"),
    [
        ({"perm": pair("-rw-r--r--", "---S--l--T")}, "", {"mode": "7000"}, {"mode": "0644"}),
        ({"perm": pair("drwxrwxrwt", "drwxr-sr-x")}, "", {"mode": "2755"}, {"mode": "1777"}),
        ({"uid": pair(0, -2), "gid": pair(3, 3)}, "", {"owner": "4294967294"}, {"owner": "0"}),
        ({"xattrs": pair("num=0", RAW_CAPABILITY)}, "+caps", {"capabilities": "cap_net_raw=ep"}, {"capabilities": ""}),
        (CTIME | {"capabilities": {"old": "=ep"}}, "-caps", {"capabilities": ""}, {"capabilities": "=ep"}),
        ({"size": pair(1, 2), "md5": pair("YQ==", "Yg==")}, "", {"type": "file", "size": 2}, {"size": 1}),
        ({}, "", {"type": "other"}, None),
    ],
)
def test_a_violation_has_the_attributes_that_differ(violations, details, one_sided, observed, expected):
    found = violations(written(changed=["/x"], details={"/x": details}, different_attributes={"/x": one_sided}))["/x"]

    assert (found["observed_attributes"], found.get("expected_attributes")) == (observed, expected)


def test_without_flags_a_folder_is_known_by_its_entries_and_a_doubt_is_said(dry_run):
    grown = TIMES | {"size": pair(40, 60)}
    report = written(added=["/d/new"], changed=["/d", "/log", "/t"], details={"/d": grown, "/log": grown, "/t": TIMES})

    ran = dry_run(report)

    assert ran.out.startswith("added: /d/new\nmodified: /log\n1 added, 1 modified; 2 left out (only times")
    assert "left out for 1 path," in ran.err
    assert "report_summarize_changes=yes" in ran.err


def test_every_name_is_read_as_its_bytes_and_printed_inert(dry_run, violations):
    paths = ["/" + name.decode("utf-8", "surrogateescape") for name in ODD_NAMES]
    report = written(added=dict.fromkeys(paths, ADDED), details={path: {"link_name": {"new": path}} for path in paths})
    assert rb"\u0027\u0028" in report

    found = violations(report)

    assert {path: each["observed_attributes"]["link_target"] for path, each in found.items()} == {
        path: path for path in paths
    }
    assert all(line.isprintable() for line in dry_run(report).out.split("\n"))


def test_escapes_that_another_program_wrote_are_read_as_json(violations):
    paths = ["/esc\x1b\x14", "/ünï😀", "/raw\udcff"]

    assert set(violations(json.dumps(json.loads(written(added=["/x"] * 3)) | {"added": paths}).encode())) == set(paths)


def mail(encoding):
    message = EmailMessage()
    message["Subject"] = "Daily AIDE report"
    message.set_content(b"This is an automated report.\n\n" + SAMPLE + b"\n-- \nroot\n", "text", "plain", cte=encoding)
    return bytes(message)


WRAPPED = {
    "warnings": b"WARNING: cannot open '/{x}'\n{ not it }\n" + SAMPLE + b"End of AIDE output {\n",
    "crlf": SAMPLE.replace(b"\n", b"\r\n"),
    "bom": b"\xef\xbb\xbf" + SAMPLE,
    "utf-16": SAMPLE.decode().encode("utf-16"),
    "one line": json.dumps(json.loads(SAMPLE), sort_keys=True).encode(),
    "reversed": json.dumps(dict(reversed(json.loads(SAMPLE).items()))).encode(),
    **{f"mail in {encoding}": mail(encoding) for encoding in ("8bit", "quoted-printable", "base64")},
}


@pytest.mark.parametrize("wrapping", WRAPPED)
def test_a_wrapped_report_is_the_same_report(dry_run, wrapping):
    assert dry_run(WRAPPED[wrapping], "--json").out == dry_run(SAMPLE, "--json").out


def test_the_warnings_of_aide_are_passed_on(dry_run):
    assert dry_run(SAMPLE).err == ""
    assert "WARNING: cannot open '/{x}'" in dry_run(WRAPPED["warnings"]).err


def test_no_differences_and_a_new_database_are_no_findings(dry_run):
    init = written(outline="AIDE successfully initialized database.", added={"/a": ADDED})

    assert dry_run(written()).out.startswith("no findings")
    assert dry_run(init).out == "AIDE made a new database; there is nothing to report\n"


FOUND = "AIDE found differences between database and filesystem!!"
UNUSABLE = {
    "report_format=json (AIDE 0.18": f"Start timestamp: 2026-05-28 03:17:00 +0000 (AIDE 0.18.3)\n{FOUND}\n".encode(),
    "report_quiet": b"\n",
    "holds no report": b'{"violations": []}',
    "AIDE said: ERROR: no database": b"  ERROR: no database\n",
    "report_level=added_removed_entries": json.dumps({"outline": FOUND}).encode(),
    "names no paths": written(outline=FOUND, number_of_entries=COUNTS),
    "counts 1 removed entries but lists 0": written(added=["/a"], changed=["/c"], number_of_entries=COUNTS),
    "more than one report": SAMPLE * 2,
    "compressed": gzip.compress(SAMPLE, mtime=0),
    '"added" is not as': written(added=[1]),
    "nested more than 100 levels": b'{"outline": ' + b"[" * 200_000,
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_what_cannot_be_used_is_refused_with_its_cause(dry_run, cause):
    ran = dry_run(UNUSABLE[cause], exits=1)

    assert (cause in ran.err, ran.out) == (True, "")


def test_an_odd_entry_keeps_no_other_back_and_does_not_pass_for_harmless(dry_run, violations):
    changed = {"/b": "f ..... mc..... . ", "": EDITED}
    report = written(added=["/a"], changed=changed, details={"/b": "text", "/unlisted": [7]})

    changes = {path: each["change"] for path, each in violations(report).items()}

    assert changes == {"/a": "added", "/b": "modified", "/unlisted": "modified"}
    assert "the details of 2 paths" in dry_run(report).err
    assert "skipped 1 empty path" in dry_run(report).err


@pytest.mark.long
def test_a_report_that_is_cut_off_anywhere_is_refused(dry_run):
    for length in (*range(1, 25), *range(25, len(SAMPLE) - 2, 17), len(SAMPLE) - 2):
        assert "cut off" in dry_run(SAMPLE[:length], exits=1).err
