"""tamperline nodes import"""

import base64
import csv
import stat
from pathlib import Path

import pytest

from tests.support.marks import quick_for

A, B, P, R = (f"0196f1c2-7a40-7d11-9c3e-00000000000{n}" for n in "abcd")
CLEAN = f'id,domain,project_id,resource_id,name\n{A},acme,{P},{R},"München, Rack 1"\n{B},acme,{P},{R},web-2\n'
SEMICOLONS = CLEAN.replace(",", ";").replace('"München; Rack 1"', "München, Rack 1")
EXCEL = (
    f"Fleet, as of May;;;;\n;;;;\n{SEMICOLONS.replace('id;domain;project_id', ' Node ID ;DOMAIN;Project-Id')};;;;\n\n"
)
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "UTF-16 with tabs": SEMICOLONS.replace(";", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "a sep line": f"sep=;\n{SEMICOLONS}".encode(),
    "all that Excel does": EXCEL.replace("\n", "\r\n").encode("utf-16"),
    "ids in upper case, no last line break": CLEAN.replace(A, A.upper()).rstrip().encode(),
    "an empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()).encode(),
}
BROKEN = {
    "empty": (b"", "line 1: there is no header"),
    "only a header": (CLEAN.splitlines()[0].encode(), "line 1: no node"),
    "a column missing": (EXCEL.replace("DOMAIN", "thing").encode(), "line 3: there is no column domain"),
    "no id is a UUID": (CLEAN.replace(A, "1").rpartition(B)[0].encode(), 'line 2: id "1" is not'),
    "one id is no UUID": (f"id,name,domain\n{A},a,acme\n7,b,acme".encode(), 'line 3: id "7" is not'),
    "names without a heading": (b"web-1\nweb-2\n", "line 1: there is no header"),
    "a row without a name": (b"name,domain\na,acme\n,acme", "line 3: there is neither"),
    "a name twice": (b"name,domain\nweb,acme\n\nWEB,ACME", 'line 4: the name "WEB" is also on line 2'),
    "a name with and without an id": (f"id,name,domain\n{A},a,acme\n,a,acme".encode(), "line 3: the name"),
    "only a comment": (b"host,domain\n# web servers,acme", "line 1: no node"),
    "a colour code": (b"host,domain\n\x1b[32mweb,acme", "does not look like a host's name"),
    "two names": (b"Name,Hostname,domain\nShop,web-1,acme", "choose one with --name-column"),
    "a heading twice": (b"host,Host,domain\na,b,acme", "line 1: two columns are name"),
    "a bad id": (EXCEL.replace(B, "1,96E+11").encode(), 'line 5: id "1,96E+11" is not'),
    "a node twice": (CLEAN.replace(B, A).encode(), f"line 3: node {A} is also on line 2"),
    "an unknown Domain": (CLEAN.replace(f"{B},acme", f"{B},acne").encode(), "line 3: you can read no Domain"),
    "an unknown Domain id": (CLEAN.replace(f"{B},acme", f"{B},{P}").encode(), "line 3: there is no Domain"),
    "an unquoted comma": (CLEAN.replace('"', "").encode(), "line 2: there is a cell under no heading"),
    "an unclosed quote": (CLEAN.replace('1"', "1").encode(), "line 2: the quoting is broken"),
    "a legacy code page": (CLEAN.encode("cp1252"), "line 2: not UTF-8"),
    "too many lines": (CLEAN.encode() + b"\n" * (2 << 20), "line 1048577: a file may have"),
    "too long a line": (b"id" + b",id" * 300_000, "line 1: a file may have"),
    "too many columns": (b"id,project" + b",x" * 1000, "line 1: there are more than 1000 columns"),
    "a workbook": (b"PK\x03\x04", "workbook"),
}


@pytest.fixture
def run(system, cli):
    system.domain("acme")

    def run(content, *options, **expected):
        Path("nodes.csv").write_bytes(content)
        return cli("nodes", "import", "nodes.csv", *options, **expected)

    return run


def stored(system):
    return [
        (node["id"], node["project_id"], node["resource_id"], node["name"])
        for node in system.admin.all("/v1/fleet/nodes")
    ]


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_imports_like_a_clean_one(system, run, content):
    run(content)

    assert stored(system) == [(A, P, R, "München, Rack 1"), (B, P, R, "web-2")]


@pytest.mark.parametrize(
    ("content", "message"),
    quick_for(
        BROKEN,
        "empty",
        "one id is no UUID",
        "a name with and without an id",
        "a heading twice",
        "an unknown Domain id",
        "too many lines",
    ),
)
def test_a_bad_file_gets_line_and_cause_and_nothing_is_imported(system, run, content, message):
    error = run(content, exits=1).err

    assert message in error
    assert (error.count("\n"), stored(system)) == (1, [])


def test_a_code_page_can_be_named(system, run):
    run(CLEAN.encode("cp1252"), "--encoding", "cp1252")

    assert stored(system)[0][3] == "München, Rack 1"


def test_a_node_of_another_domain_stops_the_import_before_it_begins(system, run, node):
    assert "line 3" in run(CLEAN.replace(B, node.id).encode(), exits=1).err

    assert system.count("nodes") == 1


def test_keys_are_imported_or_issued_and_a_repeat_replaces_none(system, run):
    secret = base64.b64encode(bytes(range(32))).decode()
    content = f"id,project,resource,secret\n{A},{P},{R},{secret}\n{B},{P},{R},\n".encode()

    run(content, "--domain", "acme", "--keys", "keys.csv")
    run(content, "--domain", "acme", "--keys", "keys.csv")

    assert [row["id"] for row in csv.DictReader(Path("keys.csv").read_text().splitlines())] == [B]
    assert stat.S_IMODE(Path("keys.csv").stat().st_mode) == 0o600
    assert (system.count("node_key"), system.count("node_key", "revoked_at IS NULL")) == (2, 2)


def test_a_domain_option_that_no_row_would_follow_is_refused(system, run):
    system.domain("staging")

    assert "--domain staging" in run(CLEAN.encode(), "--domain", "staging", exits=2).err

    assert stored(system) == []
    run(CLEAN.encode(), "--domain", "ACME")


BY_NAME = {
    "name": ("name,domain\nweb-1,acme\nweb-2,acme", ""),
    "Host Name": ("Host Name;Domain\r\nweb-1;acme\r\nweb-2;acme\r\n", ""),
    "one column": ("FQDN\nweb-1\n\nweb-2\n", ""),
    "one column under a title": ("Our servers\n\nhost\nweb-1\nweb-2\n", ""),
    "a title that is a heading": ("Hosts,\nhostname,os\nweb-1,linux\nweb-2,linux", "os"),
    "rows that look like headings": ("hostname,role,type\nweb-1,server,node\nweb-2,host,domain", "role, type"),
    "node for the name": ("node,domain\nweb-1,acme\nweb-2,acme", ""),
    "an inventory's own ids": ("ID,hostname,Project\n17,web-1,Apollo\ni-0abc,web-2,Zeus", "ID, Project"),
    "a DNS domain": ("hostname,domain\nweb-1,example.com\nweb-2,example.org", "domain"),
    "the best of several": ("host,fqdn,hostname\nesx,a.example,web-1\nesx,b.example,web-2", "host, fqdn"),
    "names that agree": ("name,hostname\nweb-1,WEB-1\nweb-2,web-2", "hostname"),
    "an empty name column": ("name,hostname\n,web-1\n,web-2", "name"),
}


def names(system):
    return sorted(node["name"] for node in system.admin.all("/v1/fleet/nodes"))


@pytest.mark.parametrize(("text", "ignored"), quick_for(BY_NAME, "name", "a title that is a heading", "a DNS domain"))
def test_names_are_enough_and_other_columns_are_named(system, run, text, ignored):
    ran = run(text.encode(), "-d", "acme")

    assert (ran.out, names(system)) == ("Imported 2 nodes\n", ["web-1", "web-2"])
    assert ran.err == (ignored and f"tamperline: ignoring the columns {ignored}\n")


def test_the_column_of_names_can_be_chosen(system, run):
    content = b"Name,Hostname,Asset Tag\nShop,web-1,T-17"

    assert "no column" in run(content, "-d", "acme", "--name-column", "label", exits=1).err
    run(content, "-d", "acme", "--name-column", "hostname")
    run(content, "-d", "acme", "--name-column", "asset tag")

    assert names(system) == ["T-17", "web-1"]


def test_a_file_with_all_ids_keeps_taking_name_over_hostname(system, run):
    run(f"id,project,resource,hostname,name\n{A},{P},{R},web-1,Shop".encode(), "-d", "acme")

    assert stored(system) == [(A, P, R, "Shop")]


def test_running_again_changes_nothing_and_says_so(system, run):
    run(b"name,domain\nweb-1,acme\nweb-2,acme", "--keys", "keys.csv")
    before = stored(system), Path("keys.csv").read_text(), system.rows("SELECT * FROM node_key")

    again = run(b"name,domain\nWEB-2,acme\nweb-1,acme", "--keys", "keys.csv")

    assert (again.out, again.err) == ("Nothing changed: 2 nodes were enrolled already\n", "")
    assert (stored(system), Path("keys.csv").read_text(), system.rows("SELECT * FROM node_key")) == before


def test_a_new_secret_is_never_called_no_change(run):
    run(b"name,domain\nweb-1,acme", "--keys", "keys.csv")

    said = run(b"name,domain,secret\nweb-1,acme," + base64.b64encode(bytes(range(32)))).out

    assert "1 has the key that the file gives" in said


def test_a_retired_host_is_neither_revived_nor_given_a_key(system, cli, run):
    run(b"name,domain\nweb-1,acme")
    cli("nodes", "retire", "web-1")

    ran = run(b"name,domain\nweb-1,acme\nweb-2,acme", "--keys", "keys.csv")

    assert ("are retired" in ran.err, "line 2: web-1" in ran.err, ran.out) == (True, True, "Imported 1 nodes\n")
    nodes = {node["name"]: (node["state"], node["has_key"]) for node in system.admin.all("/v1/fleet/nodes")}
    assert nodes == {"web-1": ("retired", False), "web-2": ("never_seen", True)}


def test_an_ambiguous_name_lists_its_nodes_and_nothing_is_imported(system, run):
    assert "line 3: web" in run(f"id,name\n{A},web\n{B},web".encode(), "-d", "acme").err

    error = run(b"name\nnew\nweb", "-d", "acme", exits=1).err

    assert ("line 3: 2 nodes have the name" in error, A in error, B in error) == (True, True, True)
    assert names(system) == ["web", "web"]


def test_a_node_cannot_be_meant_by_its_id_and_by_its_name(run):
    run(f"id,name\n{A},old".encode(), "-d", "acme")

    assert f"line 3: node {A} is also on line 2" in run(f"id,name\n{A},new\n,old".encode(), "-d", "acme", exits=1).err


def test_a_domain_that_one_may_only_view_stops_the_import_before_it_begins(system, run, monkeypatch):
    roles = (f"domain:{system.domain('mine')}", "admin"), (f"domain:{system.domain('theirs')}", "viewer")
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person(*roles).token)

    assert "line 3: " in run(b"name,domain\na,mine\nb,theirs", exits=1).err

    assert names(system) == []


def test_a_dry_run_says_what_would_become_of_each_row(system, run):
    run(CLEAN.encode())

    lines = run(f"id,name\n{A},renamed\n,web-2\n,web-3".encode(), "-d", "acme", "--dry-run").out.splitlines()

    assert [(cells[0], *cells[4:]) for cells in (line.split("\t") for line in lines)] == [
        (A, "renamed", "updated"),
        (B, "web-2", "unchanged"),
        ("", "web-3", "created"),
    ]
    assert len(names(system)) == 2


@pytest.mark.long
def test_a_large_file_costs_a_few_requests_and_flushes_for_each_chunk(system, front, run, monkeypatch):
    system.domain("shop")
    flushes = []
    monkeypatch.setattr("os.fsync", flushes.append)
    rows = "".join(f"h{n},{'shop' if n % 100 == 0 else 'acme'}\n" for n in range(700))

    run(f"name,domain\n{rows}".encode(), "--keys", "keys.csv")

    keys = list(csv.DictReader(Path("keys.csv").read_text().splitlines()))
    assert {row["id"]: row["name"] for row in keys} == {
        str(row["id"]): row["name"] for row in system.rows("SELECT id, name FROM nodes")
    }
    assert (len(keys), sum(each.method == "POST" for each in front.seen), len(flushes)) == (700, 6, 10)


def test_a_conflict_that_arises_after_the_check_names_its_line(system, front, run):
    def rival(request):
        if request.method == "POST":
            ids = {"domain_id": system.domain(), "project_id": P, "resource_id": R}
            system.admin.put(f"/v1/fleet/nodes/{B}", ids)

    front.before = rival

    assert run(CLEAN.encode(), exits=1).err.startswith("tamperline: line 3: ")


def test_one_run_names_many_bad_rows(system, run):
    content = b"name,domain\na,acme\nb,acne\n,acme\nA,acme\nc,acme,x\n"

    few = run(content, exits=1).err.splitlines()
    many = run(content + b",acme\n" * 30, exits=1).err.splitlines()

    assert [line.split(":")[0] for line in few[1:]] == [f"  line {number}" for number in (3, 4, 5, 6)]
    assert ("34 errors" in many[0], len(many), many[-1], names(system)) == (True, 22, "  and 14 more", [])


@pytest.mark.parametrize("count", [1, 30])
@pytest.mark.long
def test_the_column_of_domains_can_be_chosen_and_a_host_in_two_domains_is_pointed_out(system, run, count):
    system.domain("staging")
    content = b"Host,Environment,Domain\n" + b"".join(b"h%d,Staging,corp.example\n" % n for n in range(count))
    assert "--domain-column" in run(content, exits=1).err
    assert "no column" in run(content, "--domain-column", "tier", exits=1).err
    run(content, "-d", "acme")

    said = run(content, "--domain-column", "environment").err

    assert ("ignoring the columns Domain\n" in said, "line 2: h0 is in acme\n" in said) == (True, True)
    assert [node["domain_slug"] for node in system.admin.all("/v1/fleet/nodes")].count("staging") == count


def test_rows_that_do_not_follow_the_domain_option_are_counted(system, run):
    system.domain("staging")

    assert "  staging: 2 rows\n" in run(b"name,domain\na,acme\nb,staging\nc,staging", "-d", "acme").err


def test_a_dry_run_gives_a_terminal_the_changes_and_the_totals(run):
    run(b"name,domain\nweb-1,acme")

    assert run(b"name,domain\nweb-1,acme\nweb-2,acme", "--dry-run", tty=True).out.splitlines() == [
        "LINE  NAME   DOMAIN  WOULD",
        "3     web-2  acme    be created",
        "In acme, 1 would be created, 1 would stay unchanged",
        "This was a dry run; nothing was changed",
    ]


def test_the_summary_counts_one_node_as_one(cli, run):
    run(b"name,domain\nweb-1,acme")

    assert "1 node was enrolled already, 1 is new" in run(b"name,domain\nweb-1,acme\nweb-2,acme").err
    cli("nodes", "retire", "web-1")
    assert run(b"name,domain\nweb-1,acme").out == "Nothing changed: 1 node is retired\n"


@pytest.mark.long
def test_the_dead_line_of_a_deleted_host_in_the_keys_file_is_pointed_out(system, cli, run):
    run(b"name,domain\nweb-1,acme", "--keys", "keys.csv")
    old = stored(system)[0][0]
    cli("nodes", "delete", old, "--yes")

    said = run(b"name,domain\nweb-1,acme", "--keys", "keys.csv").err

    assert f"web-1: now {stored(system)[0][0]}, earlier {old}" in said


def test_comments_and_rulers_are_skipped_and_counted(system, run):
    ran = run(b"```\nhost,domain\n----,------\n# web servers\nweb-1,acme\n#web-2,acme\n```")

    assert "skipping 4 comments or rulers" in ran.err
    assert 'line 6: "#web-2"' in ran.err
    assert [name for *_, name in stored(system)] == ["web-1"]


@pytest.mark.long
def test_the_reading_ends_after_ten_thousand_errors(run):
    assert "at least 10,000 errors" in run(b"name,domain\n" + b",acme\n" * 20_000, exits=1).err
