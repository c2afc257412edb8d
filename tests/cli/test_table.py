"""Tables fit the terminal, and lose nothing."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from tamperline_terminal import table
from tests.cli.named import host, signed_in
from tests.support.system import expect

TEXT = st.text(st.sampled_from("ab/._: ,主机😀e\u0301"), max_size=300)


@pytest.mark.long
@given(st.tuples(TEXT, TEXT), st.integers(40, 120))
def test_free_text_folds_to_the_width_and_nothing_is_cut(texts, width):
    lines = list(table.lines(["handle", "host", "artifact"], [["0a6d2e48", *texts]], width))

    assert max(map(cell_len, lines)) <= width
    assert lines[1].startswith("0a6d2e48")
    assert sorted("".join(lines[1:]).replace(" ", "")) == sorted("".join(("0a6d2e48", *texts)).replace(" ", ""))


@pytest.mark.parametrize("cell", ["enrolment_token:0a6d2e48", "web-1, 0a6d2e48, db", "pseudonym:0a6d2e48aaaa"])
@pytest.mark.parametrize("width", range(12, 26))
def test_a_handle_inside_free_text_stays_whole(cell, width):
    assert any("0a6d2e48" in line for line in table.lines(["object"], [[cell]], width))


def test_a_terminal_that_is_too_narrow_gets_the_usual_layout():
    row = ["x" * 40, "/usr/local/bin/plexd"]

    assert list(table.lines(["id", "artifact"], [row], 45))[1] == "  ".join(row)


def test_a_usual_host_name_stays_on_one_line(system, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    domain_id = system.domain("payments")
    for number in range(4):
        host(system, f"web-{number}.fra.example.org", domain_id).violation_id(artifact_id="/usr/local/bin/shopd")

    assert "  web-3.fra.example.org  " in cli("violations", "list", tty=True).out
    assert {"web-3.fra.example.org", "+3"} < set(cli("violations", "groups", tty=True).out.split())


@pytest.mark.parametrize("command", ["list", "groups"])
@pytest.mark.long
def test_paths_and_hosts_can_be_copied_from_a_narrow_table(system, cli, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "100")
    domain_id, path = system.domain("payments"), "/etc/systemd/system/backup.service"
    host(system, "db-002.fra1.corp.example", domain_id).violation_id(artifact_id=path)

    heading, row = cli("violations", command, tty=True).out.splitlines()

    assert ("DOMAIN" in heading, {"db-002", path, "URGENT"} < set(row.split())) == (False, True)
    assert path in cli("violations", command, "--node", "db-002").out
    host(system, "db-002.ams1.corp.example", domain_id)
    assert "db-002.fra1.corp.example" in cli("violations", command, tty=True).out


@pytest.mark.long
def test_every_table_fits_100_columns_and_shows_no_uuid(system, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    domain_id = system.domain("s" * 63)
    person = signed_in(system, (f"domain:{domain_id}", "responder"), name="名" * 60, email=f"{'e' * 60}@example.org")
    nodes = [host(system, f"{number}{'主机' * 100}", domain_id) for number in range(4)]
    ids = [node.violation_id(artifact_id="/路径" * 80) for node in nodes]
    expect(person.decide("acknowledge", ids[0]), 200)
    expect(person.get(f"/v1/domains/{domain_id}/audit/entries"), 403)
    system.db.execute("UPDATE outbox_events SET parked_at = now(), last_error = repeat('Refused ', 30)")
    cli("audit", "checkpoint", "-d", domain_id)

    for words in (
        ["violations", "list"],
        ["violations", "groups"],
        ["grants", "list"],
        ["outbox", "list"],
        ["audit", "list", "-d", domain_id],
        ["audit", "list", "--platform"],
        ["audit", "checkpoints", "-d", domain_id],
    ):
        shown = cli(*words, tty=True).out
        assert 50 < max(map(cell_len, shown.splitlines())) <= 100, shown
        assert [each for each in (domain_id, person.id, nodes[0].id, *ids) if each[:13] in shown] == []
    assert all(each[-8:] in cli("violations", "list", tty=True).out for each in ids)
