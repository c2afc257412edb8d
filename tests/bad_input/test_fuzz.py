"""Whatever our parsers are given, they answer rightly or refuse as documented.

The cases are seeded. FUZZ_CASES=20000 tries that many for each property instead, and other ones each time.
"""

import base64
import csv
import hashlib
import io
import json
import os
import string
from contextlib import suppress
from dataclasses import asdict
from types import SimpleNamespace
from unittest import mock
from uuid import UUID

import httpx
import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ingest.codes import CODES
from tamperline.api.decisions import BulkRequest
from tamperline.api.heartbeats import HeartbeatRequest
from tamperline.api.ledger import LedgerActionRequest
from tamperline.api.queries import PageQuery
from tamperline.api.reports import IntegrityViolationsRequest
from tamperline.api.verification import AuditChainVerifyRequest
from tamperline.checkpoints.statement import Checkpoint, Restore, Signed
from tamperline.errors import Refusal
from tamperline.fleet.keys import NodeKey
from tamperline.verification.divergence import Divergence
from tamperline.violations import report
from tamperline.web import body
from tamperline.web.cursors import Cursors
from tamperline.web.paging import Pager
from tamperline.web.request import Request
from tamperline_cli.audit import export_file
from tamperline_cli.nodes.importing import csv_rows
from tamperline_client.call import Call
from tamperline_client.spool import FORMAT, Spool
from tamperline_client.transport import Transport
from tamperline_terminal.errors import CommandError
from tests.cli.service_headers import own_headers
from tests.support.system import violation

pytestmark = pytest.mark.long

CASES = int(os.environ.get("FUZZ_CASES", "0"))
fuzz = settings(max_examples=CASES or 150, derandomize=not CASES)

ID = "0196f1c2-7a40-7d11-9c3e-5b1f0a6d2e48"
TOKENS = [b"\0", b"\xff", b"\xef\xbb\xbf", b"\xff\xfe", b"\\ud800", b"\xed\xa0\x80", b"1e999", b"NaN", b"null", b"=="]
TOKENS += [bytes([byte]) for byte in b'\n\r\t "\\,;:[]{}-_0']

texts = st.text(st.characters(exclude_categories=()) | st.sampled_from("\0\ud800\udfff\n\r "), max_size=12)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | texts,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
    max_leaves=5,
)


@st.composite
def spliced(draw, raw):
    """`raw`, with up to three stretches replaced."""
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(raw)))
        end = start + draw(st.sampled_from([0, 1, 1, 2, 40, len(raw)]))
        raw = raw[:start] + draw(st.binary(max_size=2) | st.sampled_from(TOKENS)) + raw[end:]
    return raw


@st.composite
def edited(draw, value):
    """A JSON value with one part, at any depth, replaced, dropped, added or repeated."""
    if not value or not isinstance(value, dict | list):
        return draw(values)
    copy = value.copy()
    at = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    match draw(st.sampled_from(["inside", "inside", "inside", "replace", "drop", "add"])):
        case "inside":
            copy[at] = draw(edited(value[at]))
        case "replace":
            copy[at] = draw(values)
        case "drop":
            del copy[at]
        case "add" if isinstance(value, dict):
            copy[draw(texts)] = draw(values)
        case "add":
            copy.insert(draw(st.integers(0, len(value))), value[at])
    return copy


def damaged(document):
    return spliced(json.dumps(document).encode()) | edited(document).map(lambda each: json.dumps(each).encode())


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file"


# Node keys


@fuzz
@given(st.uuids(), st.binary(min_size=32, max_size=32), st.text(string.ascii_lowercase + "_-", min_size=1), st.data())
def test_a_node_key_is_read_from_its_last_64_characters_or_not_at_all(node_id, secret, tag, data):
    token = NodeKey(node_id, secret).token(tag)
    assert NodeKey.parse(token) == NodeKey(node_id, secret)

    text = data.draw(spliced(token.encode())).decode(errors="surrogateescape")
    start, payload = text[:-64], text[-64:]
    has_form = start.startswith("nsk_") and start.endswith("_") and len(start) > 5 and "\n" not in start
    if has_form and set(payload) <= set(string.ascii_letters + string.digits + "-_"):
        key = NodeKey.parse(text)
        assert base64.urlsafe_b64encode(key.node_id.bytes + key.secret).decode() == payload
    else:
        assert NodeKey.parse(text) is None


# Cursors and limits

CURSORS = Cursors(SimpleNamespace(cursor_secret="cursor"))


def pager(subject="user:a", listing="violations", **query):
    services, principal = SimpleNamespace(cursors=CURSORS), SimpleNamespace(subject=subject)
    event = {"routeKey": "GET /", "rawPath": "/", "requestContext": {"http": {"method": "GET"}}}
    request = Request.from_event(event | {"queryStringParameters": query})
    return Pager(SimpleNamespace(services=services, principal=principal, request=request), listing, PageQuery)


def refusal_of(read, *arguments, **options):
    with pytest.raises(Refusal) as refused:
        read(*arguments, **options)
    return refused.value.code


@pytest.fixture(scope="module")
def cursor_secret():
    with mock.patch(
        "tamperline.web.cursors.aws", SimpleNamespace(secret=lambda name: name, rotated=lambda name: ["an earlier key"])
    ):
        yield


@pytest.mark.usefixtures("cursor_secret")
@fuzz
@given(st.lists(st.integers(-(2**63), 2**63) | st.text(max_size=12), max_size=3), st.data())
def test_only_the_very_cursor_that_was_made_is_taken(position, data):
    cursor = CURSORS.seal(["violations", "user:a", position])
    other = data.draw(spliced(cursor.encode()).map(lambda raw: raw.decode(errors="surrogateescape")) | texts)

    assert pager(cursor=cursor).after == position
    assert refusal_of(pager, listing="groups", cursor=cursor) == "invalid_cursor"
    assert refusal_of(pager, subject="user:b", cursor=cursor) == "cursor_binding_mismatch"
    if other not in (cursor, ""):
        assert refusal_of(pager, cursor=other) == "invalid_cursor"


@fuzz
@given(st.text("0123456789+- _.\n\u0663", max_size=6) | st.integers().map(str) | texts)
def test_a_limit_is_an_integer_brought_into_range(text):
    digits = text[1:] if text.startswith(("+", "-", " ")) else text
    if digits.isascii() and digits.isdigit():
        assert pager(limit=text).limit == min(max(int(text), 1), 200)
    else:
        assert refusal_of(pager, limit=text) == "invalid_filter"


# Request bodies

LEDGER_ACTION = {"action": "ack", "attachments": [{"name": "n", "digest": "d"}], "metadata": {"a": [1, {"b": 0.5}]}}
ATTRIBUTES = {"type": "symlink", "mode": "0777", "link_target": "/bin/sh", "size": 7}
BODIES = [
    (IntegrityViolationsRequest, {"violations": [violation(), violation(kind="ssh_host_key")]}),
    (IntegrityViolationsRequest, {"violations": [violation(change="added", observed_attributes=ATTRIBUTES)]}),
    (
        HeartbeatRequest,
        {"client_now": "2026-01-31T12:00:00Z", "binary_checksum": "A" * 43 + "=", "interval_seconds": 30},
    ),
    (BulkRequest, {"action": "resolve", "reason": "why", "ids": [ID]}),
    (LedgerActionRequest, LEDGER_ACTION),
    (AuditChainVerifyRequest, {"from_seq": 1, "to_seq": 2, "evidence": True}),
]


def read(raw, model):
    return body.read(SimpleNamespace(body=raw, headers={}), model)


def spelled(document):
    """Tells 1 from 1.0 and from true, as `==` does not."""
    return json.dumps(document, sort_keys=True, default=_members, allow_nan=False)


def _members(value):
    return str(value) if isinstance(value, UUID) else {name: getattr(value, name) for name in value.model_fields_set}


@pytest.mark.parametrize(("model", "document"), BODIES, ids=[model.__name__ for model, _ in BODIES])
@fuzz
@given(data=st.data())
def test_a_damaged_body_is_read_as_it_stands_or_refused(model, document, data):
    raw = data.draw(damaged(document))
    try:
        sent = read(raw, model)
        if model is IntegrityViolationsRequest:
            assert len(report.validate(sent.violations)) == len(sent.violations)
    except Refusal as refusal:
        code, detail = refusal.code, refusal.detail
    else:
        plain = json.loads(raw)
        if model is BulkRequest and plain.get("ids"):
            plain["ids"] = list(map(UUID, plain["ids"]))
        assert spelled(sent) == spelled(plain)
        return
    assert code == "invalid_body" or CODES[code] == 400
    assert detail.isprintable()
    assert len(detail) < 2000


@fuzz
@given(values, st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]), st.sampled_from([None, 0, "\t"]))
def test_any_json_is_read_alike_in_each_encoding(value, encoding, indent):
    text = json.dumps({"action": "ack", "metadata": {"value": value}}, indent=indent)
    try:
        wanted = spelled(json.loads(text)["metadata"])
    except ValueError:  # NaN or infinity
        assert refusal_of(read, text.encode(encoding), LedgerActionRequest) == "invalid_body"
    else:
        assert spelled(read(text.encode(encoding), LedgerActionRequest).metadata) == wanted


# Export files

KEY = ec.derive_private_key(2026, ec.SECP256R1())
PEM = KEY.public_key().public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)


def export():
    """Five entries. A checkpoint from before a restore no longer fits; the restore is signed at 3, the head at 5."""
    previous, entries = bytes(32), []
    for seq in range(1, 6):
        canonical = f'{{"format":"tamperline.entry.v1","chain":"{ID}","n":{seq}}}'.encode()
        link = hashlib.sha256(previous + hashlib.sha256(canonical).digest()).digest()
        proof = {"prev_hash": previous.hex(), "entry_hash": link.hex()}
        entries.append({"seq": seq, **proof, "canonical_bytes": base64.b64encode(canonical).decode()})
        previous = link
    checkpoints = [
        Checkpoint(ID, 0, 4, "ab" * 32, "2026-01-01T00:00:00.000000Z"),
        Checkpoint(ID, 1, 3, entries[2]["entry_hash"], "2026-01-02T00:00:00.000000Z", Restore("why", 0, 4, 0)),
        Checkpoint(ID, 1, 5, entries[4]["entry_hash"], "2026-01-03T00:00:00.000000Z"),
    ]
    algorithm = ec.ECDSA(hashes.SHA256(), deterministic_signing=True)
    signed = [Signed(each.statement(), KEY.sign(each.statement(), algorithm)).to_wire() for each in checkpoints]
    header = {"format": export_file.FORMAT, "chain_id": ID, "public_key": PEM.decode()}
    return [header, *signed, *entries, {"entries": 5, "checkpoints": 3}], checkpoints


EXPORT, CHECKPOINTS = export()


def ndjson(lines):
    return b"".join(json.dumps(line).encode() + b"\n" for line in lines)


def recounted(lines):
    """With the trailer that someone who edits an export would give it."""
    entries, signed = (sum(isinstance(each, dict) and name in each for each in lines) for name in ("seq", "statement"))
    return ndjson([*lines, {"entries": entries, "checkpoints": signed}])


def proven(lines):
    entries = (line for line in lines if "seq" in line and "canonical_bytes" in line)
    return [(line["seq"], base64.b64decode(line["canonical_bytes"])) for line in entries]


def test_the_export_that_is_mutated_verifies(file):
    file.write_bytes(ndjson(EXPORT))
    assert export_file.verify(file, KEY.public_key()) == export_file.Verified(CHECKPOINTS[2], [CHECKPOINTS[1]])


@fuzz
@given(
    spliced(ndjson(EXPORT))
    | edited(EXPORT).map(ndjson)
    | edited(EXPORT[:-1]).map(recounted)
    | st.sets(st.integers(1, 8)).map(lambda out: recounted([x for n, x in enumerate(EXPORT[:-1]) if n not in out]))
)
@example(recounted([*EXPORT[:3], *EXPORT[4:7]]))
def test_a_mutated_export_never_verifies_as_something_else(file, raw):
    """It may verify as its own beginning, up to an earlier checkpoint: that is what `--signed-after` is for."""
    file.write_bytes(raw)
    with suppress(Divergence, export_file.Inconclusive):
        verified = export_file.verify(file, KEY.public_key())
        texts = raw.decode("utf-8-sig", "replace").replace("\r", "\n").split("\n")
        header, *lines = (json.loads(text) for text in texts if text.strip())
        assert verified.checkpoint in CHECKPOINTS[1:]
        assert (header["chain_id"], verified.restores) == (ID, [CHECKPOINTS[1]])
        assert proven(lines) == proven(EXPORT)[: verified.checkpoint.length]


@fuzz
@given(spliced(PEM) | spliced(base64.b64decode(b"".join(PEM.splitlines()[1:-1]))) | st.binary())
def test_a_damaged_public_key_is_the_same_key_or_none(raw):
    with suppress(export_file.Inconclusive):
        assert export_file.load_key(raw) == KEY.public_key()


# The spool

PATH = f"/v1/integrity-violations/{ID}/resolve"
FIRST, MIDDLE, LAST = (
    Call("POST", PATH, '{"reason":"why"}', headers={"X-Idempotency-Key": name}, correlation_id=name) for name in "abc"
)
LINE = {"format": FORMAT, **asdict(MIDDLE)}


@fuzz
@given(damaged(LINE))
@example(json.dumps(LINE | {"path": PATH + "x" * 70_000}).encode())
@example(json.dumps(LINE | {"headers": {"Content-Length": "1"}}).encode())
@example(json.dumps(LINE | {"headers": {"Host": "elsewhere.test"}}).encode())
@example(json.dumps(LINE | {"seconds": 1e-9}).encode())
def test_a_damaged_line_of_the_spool_is_accounted_for_and_holds_up_no_other(file, raw):
    requests = []

    def serve(request):
        requests.append(request)
        return httpx.Response(
            200,
            headers=own_headers(request),
            stream=httpx.ByteStream(b'{"status":"resolved"}'),
        )

    transport = Transport(None, {"operator": "token"})
    transport.http = httpx.Client(base_url="http://tamperline.test", transport=httpx.MockTransport(serve))
    transport.send(Call("GET", "/v1/whoami")), requests.clear()  # it now knows the version
    spool = Spool(file)
    spool.rejects.write_bytes(b"")
    file.write_bytes(ndjson([{"format": FORMAT, **asdict(FIRST)}]) + raw)
    with mock.patch("os.fsync"):
        spool.add(LAST)
        result = spool.replay(transport.json)

    waiting = [json.loads(line)["credential"] for line in file.read_bytes().split(b"\n") if line]
    assert "operator" not in waiting
    assert (result.sent, len(result.refused)) == (len(requests), len(spool.rejects.read_bytes().splitlines()))
    assert result.sent + len(result.refused) + len(waiting) == 2 + sum(bool(x.strip()) for x in raw.split(b"\n"))
    assert [requests[n].headers["x-correlation-id"] for n in (0, -1)] == ["a", "c"]
    for request in requests:
        assert (request.method, request.headers["host"]) == ("POST", "tamperline.test")
        assert request.url.path.startswith("/v1/integrity-violations/")
        assert int(request.headers["content-length"]) == len(request.content)


# Lists of nodes

ids = st.integers(1, 2**128 - 1).map(lambda number: str(UUID(int=number)))
names = st.text(st.characters(codec="utf-8", exclude_characters="\0\x1a") | st.sampled_from(',;|"\n\t'), max_size=12)
NODES = f'id,domain,project_id,resource_id,name,secret\r\n{ID},acme,{ID},{ID},"a, b",{"A" * 43}=\r\n'


@fuzz
@given(
    st.lists(st.tuples(ids, ids, ids, names.map(str.strip)), min_size=1, max_size=4, unique_by=lambda row: row[0]),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_a_list_of_nodes_is_read_as_it_was_written(file, nodes, delimiter, encoding, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([("id", "project", "resource", "name"), *nodes])
    file.write_bytes(text.getvalue().encode(encoding))

    with csv_rows.bad_lines() as bad:
        rows, ignored = csv_rows.parse(csv_rows.read_text(file), "acme", {}, bad)

    assert ([(row.id, row.project_id, row.resource_id, row.name or "") for row in rows], ignored) == (nodes, [])


@fuzz
@given(spliced(NODES.encode()) | spliced(NODES.encode("utf-16")))
def test_a_damaged_list_of_nodes_is_refused_or_yields_only_what_it_holds(file, raw):
    file.write_bytes(raw)
    with suppress(CommandError):
        text = csv_rows.read_text(file)
        with csv_rows.bad_lines() as bad:
            rows, _ = csv_rows.parse(text, None, {}, bad)
        (row,) = rows
        ids = [each for each in (row.id, row.project_id, row.resource_id) if each is not None]
        assert all(str(UUID(each)) == each in text.lower() for each in ids)
        assert row.id or row.name
        assert row.domain
        assert row.secret is None or len(row.secret) == 32
