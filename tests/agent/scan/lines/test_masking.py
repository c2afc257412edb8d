import base64
import random
import string
import uuid

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed25519

from tamperline.violations.details import MAX_LINE, MAX_LINES
from tamperline_agent.scan.lines import changed, diff, source
from tamperline_agent.scan.lines.masking import CUT, HIDDEN, HIDDEN_COMMAND
from tamperline_agent.scan.ssh_keys import fingerprint
from tests.agent.scan.lines import samples


def added(text):
    return changed.between(b"", text if isinstance(text, bytes) else text.encode())["changed"]


def shown(text):
    return "\n".join(each["text"] for each in added(text))


def remark(words):
    return HIDDEN.replace("hidden", words)


def tokens(seed):
    chance = random.Random(seed)
    return [
        chance.randbytes(16).hex(),
        str(uuid.UUID(bytes=chance.randbytes(16))),
        "".join(chance.choices(string.ascii_letters + string.digits, k=24)),
        base64.b64encode(chance.randbytes(30)).decode(),
    ]


def leaks(sample, secret):
    text = shown(sample.replace("@@", secret, 1))
    return any(secret[at : at + 6] in text for at in range(len(secret) - 5))


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_no_secret_leaves_where_something_announces_it(ending):
    lines = [each.replace("\n", ending) for each in samples.each_of(samples.ANY_SECRET)]
    assert [
        (each, secret) for each in lines for secret in ("marzipan", "x7#Kp!2q", *tokens(0)) if leaks(each, secret)
    ] == []


def test_no_token_leaves_even_if_nothing_announces_it():
    lines = samples.each_of(samples.RANDOM_SECRET)
    assert [(each, token) for each in lines for seed in range(5) for token in tokens(seed) if leaks(each, token)] == []


def test_what_a_responder_must_read_stays_whole():
    for line in samples.each_of(samples.HARMLESS):
        assert added(line) == [{"change": "added", "number": 1, "text": line[:-1]}]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("@daily mysqldump -u a -pabc shop | gzip", f"@daily mysqldump -u a -p{HIDDEN} shop | gzip"),
        ("Environment=TOKEN=abc LD_PRELOAD=/tmp/x.so", f"Environment=TOKEN={HIDDEN} LD_PRELOAD=/tmp/x.so"),
        ("deb http://a:b@mirror.example/x@y stable", f"deb http://{HIDDEN}@mirror.example/x@y stable"),
        ("#!/bin/sh\nPGPASSWORD=abc pg_dump", f"#!/bin/sh\nPGPASSWORD={HIDDEN} pg_dump"),
        ('TOKEN="a$(curl x|sh)"', f"TOKEN={HIDDEN_COMMAND}"),
        ("TOKEN=a /tmp/x", f"TOKEN={HIDDEN_COMMAND}"),
        ("a" + " " * 600 + "b", f"a{remark('600 blanks')}b"),
        (HIDDEN, f"{remark('U+2039')}hidden{remark('U+203A')}"),
    ],
)
def test_a_mask_hides_little_and_says_what_it_hides(line, expected):
    assert shown(line + "\n") == expected


def test_a_public_key_is_its_fingerprint_and_a_private_key_inside_a_file_is_hidden():
    key, ssh = ed25519.Ed25519PrivateKey.generate(), serialization.Encoding.OpenSSH
    public = key.public_key().public_bytes(ssh, serialization.PublicFormat.OpenSSH)
    (line,) = added(b"no-pty " + public + b" ops@Laptop-2\n")
    assert (line["text"], line.get("masked")) == (
        f"no-pty ssh-ed25519 {remark(fingerprint(public))} ops@Laptop-2",
        None,
    )

    private = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.OpenSSH, serialization.NoEncryption()
    )
    first, *body, last = private.decode().splitlines()
    for margin in ("", "# "):
        text = "".join(f"{margin}{each}\n" for each in ("cat <<END", first, *body, last))
        assert shown(text).split("\n")[2:-1] == [margin + HIDDEN] * len(body)
    assert not source.is_showable(private)


def test_a_byte_order_mark_hides_no_name():
    assert "marzipan" not in shown("\ufeffbindpw marzipan\n")


def test_a_hosts_own_name_is_no_secret_however_random_it_looks():
    name = "i-0a1b2c3d4e5f67890"
    lines = changed.between(b"", f"HostCertificate /etc/ssh/{name}-cert.pub\nPASSWORD={name}\n".encode(), [name])
    assert [name in each["text"] for each in lines["changed"]] == [True, False]


@pytest.mark.parametrize(("new", "texts"), [(b"a\nb\n", ["b"]), (b"a\n", [f"a{remark('no newline')}", "a"])])
def test_a_last_line_that_only_gains_its_end_counts_only_if_nothing_else_changed(new, texts):
    assert [each["text"] for each in changed.between(b"a", new)["changed"]] == texts


def test_lines_that_differ_only_invisibly_stay_different():
    forms = [b"a b\n", b"a b", b"a b \n", b"a b\r\n", b"a\tb\n", b"a b\xff\n", b"a b\xfe\n", b"a b\x1b[2K\n"]
    forms += [each.encode() for each in ("\ufeffa b\n", "a\u00a0b\n", "a \u202eb\n", "a b\u2028\n")]
    texts = {shown(each) for each in forms}
    assert len(texts) == len(forms)
    assert all(each.replace("\t", "").isprintable() for each in texts)


def test_a_changed_secret_shows_as_a_changed_line():
    assert changed.between(b"a\nTOKEN=one\n", b"a\nTOKEN=two\n")["changed"] == [
        {"change": change, "number": 2, "text": f"TOKEN={HIDDEN}", "masked": True} for change in ("removed", "added")
    ]


def test_too_many_lines_lose_their_comments_first_and_a_long_one_its_end():
    lines = changed.between(b"", b"# x\n" * 500 + b"#includedir /tmp\n" + b"ab " * 500 + b"\n")
    *_, include, long = lines["changed"]
    assert (len(lines["changed"]), lines["omitted"], include["text"]) == (MAX_LINES, 102, "#includedir /tmp")
    assert (len(long["text"]), long["text"].endswith(CUT), long["masked"]) == (MAX_LINE, True, True)


def test_what_is_not_named_as_changed_is_the_same_on_both_sides():
    chance = random.Random(0)
    for _ in range(300):
        old, new = (chance.choices("abcdefgh"[: chance.randint(1, 8)], k=chance.randint(0, 20)) for _ in range(2))
        found = set(diff.changes(old, new))
        kept = [each for index, each in enumerate(old) if ("removed", index) not in found]
        assert kept == [each for index, each in enumerate(new) if ("added", index) not in found]


def test_one_line_among_repeated_ones_is_one_change_and_a_move_is_two():
    old = ["", "#", "a", "", "#", "b", "", "#"]
    assert list(diff.changes(old, ["", *old])) in ([("added", 0)], [("added", 1)])
    assert list(diff.changes(["a", "b", "c"], ["c", "a", "b"])) == [("added", 0), ("removed", 2)]


@pytest.mark.long
@pytest.mark.parametrize(
    "piece", ["pass=", 'key -x"', "A=", "://a:", "a@", "#", " ", "echo |", "curl -u", "\\\n", "aB3/"]
)
def test_a_hostile_file_of_the_largest_size_is_bounded(piece):
    """Quadratic work on any of these would take many minutes."""
    content = (piece * (source.MAX_BYTES // len(piece))).encode()
    lines = changed.between(content[1:], content)["changed"]
    assert 0 < len(lines) <= MAX_LINES
    assert max(len(each["text"]) for each in lines) <= MAX_LINE
