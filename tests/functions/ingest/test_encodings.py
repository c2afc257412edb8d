"""What becomes of a body's bytes, under labels that the gateway decodes and under those that it passes on."""

import gzip
import json

import pytest

from tests.support.system import VIOLATIONS, expect, violation

MALFORMED = "malformed_integrity_violations_request"
DECODED = ["application/json", "Application/JSON; charset=utf-8", "text/plain"]
PASSED_ON = ["application/x-www-form-urlencoded", "application/octet-stream"]


def report(name):
    return json.dumps({"violations": [violation(artifact_id=name)]}, ensure_ascii=False, indent=2) + "\r\n"


def send(node, content, label="application/json"):
    return node.caller.post(node.path, content=content, headers={"Content-Type": label})


def stored(system):
    return [row["artifact_id"] for row in system.rows("SELECT artifact_id FROM node_integrity_violation")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("name", ["größe", "caf\ufffd", "\ufffd\ufffd"])
def test_utf8_is_read_under_any_label_and_may_hold_the_replacement_character(system, node, encoding, name):
    labels = [*DECODED, *PASSED_ON, "application/json; charset=iso-8859-1"]

    for label in labels:
        expect(send(node, report(name).encode(encoding), label), 202)

    assert stored(system) == [name] * len(labels)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize(("mark", "name"), [("\ufeff", "größe"), ("\ufeff", "plexd"), ("", "größe")])
def test_utf16_and_32_are_refused_where_the_gateway_garbles_them_and_the_way_out_works(
    system, node, encoding, mark, name
):
    content = (mark + report(name)).encode(encoding)

    for label in DECODED:
        detail = expect(send(node, content, label), 400, MALFORMED)["detail"]
        assert "is UTF-16 or UTF-32" in detail
        assert "application/octet-stream" in detail
    assert stored(system) == []

    for label in PASSED_ON:
        expect(send(node, content, label), 202)
    assert stored(system) == [name] * len(PASSED_ON)


OTHERS = {
    "cp1252": (report("größe").encode("cp1252"), "legacy code page"),
    "cp1251": (report("отчёт").encode("cp1251"), "legacy code page"),
    "Shift JIS": (report("設定").encode("shift_jis"), "legacy code page"),
    "a bad byte after a real U+FFFD": (report("\ufffd~").encode().replace(b"~", b"\xe9"), "not valid UTF-8"),
    "within the cap until it is decoded": (report("é").encode("cp1252").ljust(32768), "legacy code page"),
    "gzip": (gzip.compress(report("x").encode()), "gzip"),
}


@pytest.mark.parametrize(("content", "cause"), OTHERS.values(), ids=OTHERS)
def test_other_bytes_are_refused_for_the_same_cause_under_any_label(system, node, content, cause):
    for label in DECODED + PASSED_ON:
        assert cause in expect(send(node, content, label), 400, MALFORMED)["detail"]

    assert stored(system) == []


def test_the_cap_counts_the_bytes_that_were_sent(node):
    problem = expect(send(node, b"\xe9" * 32769), 413, "integrity_violations_body_too_large")

    assert "has 32769 bytes" in problem["detail"]


def test_without_a_length_a_declared_code_page_is_evidence_enough(system, node):
    chunks = iter([report("größe").encode("cp1252")])

    problem = expect(send(node, chunks, "application/json; charset=windows-1252"), 400, MALFORMED)

    assert "legacy code page" in problem["detail"]
    assert stored(system) == []


def test_without_a_length_garbled_utf16_is_still_refused(system, node):
    problem = expect(send(node, iter([report("größe").encode("utf-16-le")])), 400, MALFORMED)

    assert "application/octet-stream" in problem["detail"]
    assert stored(system) == []


def test_without_any_evidence_a_report_is_kept_and_the_doubt_is_logged(system, node, telemetry):
    expect(send(node, report("caf\ufffd").encode()), 202)
    assert "U+FFFD" not in telemetry.text

    expect(send(node, iter([report("caf\ufffd").encode()])), 202)

    assert stored(system) == ["caf\ufffd"] * 2
    assert "U+FFFD" in telemetry.text


def test_an_operators_reason_in_a_code_page_is_refused_too(system, node):
    path, content = f"{VIOLATIONS}/{node.violation_id()}/acknowledge", '{"reason": "geprüft"}'.encode("cp1252")

    response = system.admin.post(path, content=content, headers={"Content-Type": "application/json"})

    assert "legacy code page" in expect(response, 400)["detail"]
    assert system.count("node_integrity_violation", "status = 'open'") == 1
