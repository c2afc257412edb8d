"""Each file that the command reads is refused past a limit that the message names, in little time and under 1 GiB.

The command runs with no cap on its memory but its own. CPU time does not depend on other load. `pytest -rP` shows both.
"""

import gzip
import json
import lzma
import subprocess
import sys
import tarfile
import zlib
from pathlib import Path

import pytest
import zstandard

from tests.bad_input.test_fuzz import PEM
from tests.cli.test_approvals_reading import repacked
from tests.support.process import COMMAND, environment
from tests.support.system import new_id
from tests.support.wire import in_front_of

pytestmark = pytest.mark.long

MIB, GIB = 1 << 20, 1 << 30
CPU_SECONDS = 30
# A small parent, since a process starts with the peak memory of the one that started it.
MEASURE = f"""
import resource, subprocess, sys
resource.setrlimit(resource.RLIMIT_CPU, ({CPU_SECONDS}, {CPU_SECONDS}))
code = subprocess.call(sys.argv[1:], stdin=open("/dev/zero"), stdout=sys.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(code, used.ru_utime + used.ru_stime, used.ru_maxrss >> 10)
"""
APPROVE = ("approvals", "add", "--domain", new_id(), "--reason", "Release", "--any-path")
AIDE = ("report", "--from", "aide", "--dry-run")
IMPORT = ("nodes", "import")
VERIFY = ("audit", "verify-file", "--key", "key.pem")
SCAN = ("scan", "--node-key-file", "node.key", "--config")


@pytest.fixture
def refusal(tmp_path, monkeypatch):
    """Standard input has no end. The service refuses everything."""
    monkeypatch.chdir(tmp_path)
    Path("key.pem").write_bytes(PEM)
    Path("node.key").write_text("nsk_test_" + "B" * 64)

    def run(*arguments, **variables):
        variables = {"TAMPERLINE_URL": front.url, "XDG_STATE_HOME": str(tmp_path)} | variables
        command = [sys.executable, "-c", MEASURE, COMMAND, *arguments]
        ran = subprocess.run(command, capture_output=True, text=True, env=environment(variables), check=True)
        code, seconds, mebibytes = map(float, ran.stdout.split())
        print(f"{seconds:.1f} s, {mebibytes:.0f} MiB")  # noqa: T201
        assert code in (1, 2, 4), ran.stderr[-2000:]
        assert "Traceback" not in ran.stderr, ran.stderr[-2000:]
        assert mebibytes < 1024
        return ran.stderr

    with in_front_of("http://127.0.0.1") as front:
        front.before = lambda _: (401, {}, b"")
        yield run
    Path("file").unlink(missing_ok=True)


@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        ((*APPROVE, "-"), "larger than 256 MiB"),
        ((*AIDE, "-"), "larger than 384 MiB"),
        ((*IMPORT, "/dev/zero"), "larger than 64 MiB"),
        ((*VERIFY, "-"), "65,536 characters"),
        (("audit", "verify-file", "key.pem", "--key", "-"), "larger than 1 MiB"),
        (("login", "--with-token"), "more than 1,048,576 characters"),
        (("destinations", "add", "slack", "--name", "ops", "--domain", new_id()), "larger than 1 MiB"),
        (("sync", "--node-key-file", "/dev/zero"), "larger than 1 MiB"),
    ],
    ids=lambda each: each[0] if isinstance(each, tuple) else "",
)
def test_input_without_an_end_is_refused(refusal, arguments, limit):
    assert limit in refusal(*arguments)


def test_certificates_without_an_end_are_refused(refusal):
    assert "up to 16 MiB" in refusal("whoami", TAMPERLINE_URL="https://127.0.0.1:1", SSL_CERT_FILE="/dev/zero")


SPDX, REPORT = b'{"spdxVersion": "SPDX-2.3", "files": [', b'{"outline": "", "added": ['
PROOF = b'{"format": "tamperline.proof.v1", "a": ['
MAIL = b"Content-Transfer-Encoding: base64\nContent-Type: multipart/mixed; boundary=b\n\n"
# The command, and the file as its start, a piece that is repeated so many times, and its end.
TEXTS = {
    "a bill of 45 MB of {}": (APPROVE, SPDX, b"{},", 15_000_000, b"{}]}", "20,000,000 JSON values"),
    "a bill of fewer {}": (APPROVE, SPDX, b"{},", 9_000_000, b"{}]}", "3,000,000 elements"),
    "a bill of useless files": (APPROVE, SPDX, b"{},", 2_000_000, b"{}]}", "1,000,000 entries"),
    "a bill that swells": (APPROVE, SPDX, b'{"a":{"a":{}}},', 4_000_000, b"{}]}", "900 MiB"),
    "a bill with one wide character": (APPROVE, SPDX + b'"', b"a" * MIB, 250, '\U0001f600"]}'.encode(), "900 MiB"),
    "endless tags": (APPROVE, b"SPDXVersion: SPDX-2.3", b"\nSPDXID:", 4_000_000, b"", "3,000,000 names"),
    "blank lines": (APPROVE, b"", b"\n" * MIB, 200, b"", "1,000,000 lines"),
    "a report of {}": (AIDE, REPORT, b"{},", 15_000_000, b"{}]}", "20,000,000 JSON values"),
    "a report of many paths": (AIDE, REPORT, None, 1_000_001, b'"/"]}', "1,000,000 entries"),
    "a report with a long number": (AIDE, REPORT, b"9", 5000, b"]}", "4,300 digits"),
    "a report of escapes": (AIDE, REPORT + b'"', b"\\u0001", 11_000_000, b'"]}', "10,000,000 escapes"),
    "text before a report": (AIDE, b"", b"\n" * MIB, 200, REPORT + b"]}", "first 32 MiB"),
    "text after a report": (AIDE, REPORT + b"]}", b"\n" * MIB, 200, b"", "32 MiB of text after"),
    "a mail of lines": (AIDE, MAIL, b"\n", 3_000_000, b"", "2,000,000 lines"),
    "a mail of parts": (AIDE, MAIL, b"--b\n\n", 100_000, b"", "1,000 parts"),
    "a proof that swells": (VERIFY, PROOF, b"[[[]]],", 4_600_000, b"0]}", "900 MiB"),
    "a deep proof": (VERIFY, PROOF, b"[", 100_000, b"", "100 levels"),
    "a large proof": (VERIFY, PROOF, b" " * MIB, 33, b"]}", "32 MiB"),
    "a list of nodes that swells": (IMPORT, b"name," * 999 + b"domain\n", b"a\n", 1_000_000, b"", "900 MiB"),
    "a large configuration": (SCAN, b"", b"#" * MIB, 5, b"", "larger than 4 MiB"),
    "a deep list": (SCAN, b"paths = ", b"[", 100_000, b"", "100 levels"),
    "a deep key": (SCAN, b"a", b'.a . "b"', 100_000, b" = 1", "100 levels"),
    "a long number": (SCAN, b"workers = ", b"9", 5000, b"", "4,300 digits"),
}


@pytest.mark.parametrize("case", TEXTS)
def test_text_past_a_limit_is_refused(refusal, case):
    arguments, start, piece, count, end, limit = TEXTS[case]
    with Path("file").open("wb") as file:
        file.write(start)
        file.writelines(piece or b'"/%d",' % number for number in range(count))
        file.write(end)

    assert limit in refusal(*arguments, "file")


def header(type_, size=0, **pax):
    entry = tarfile.TarInfo("usr/a")
    entry.type, entry.size, entry.pax_headers = type_, size, pax
    return entry.tobuf(tarfile.PAX_FORMAT if pax else tarfile.GNU_FORMAT)


def zeros(start, mebibytes):
    return zstandard.compress(start) + zstandard.compress(bytes(MIB)) * mebibytes


def xz_with_a_dictionary_of_4_gib():
    packed = bytearray(lzma.compress(bytes(1024)))
    packed[16] = 40  # in the block's header, which ends in its own checksum
    packed[20:24] = zlib.crc32(packed[12:20]).to_bytes(4, "little")
    return bytes(packed)


def zstd_with_a_window_of_2_gib():
    packer = zstandard.ZstdCompressor(compression_params=zstandard.ZstdCompressionParameters(window_log=31))
    stream = packer.compressobj()
    return stream.compress(bytes(1024)) + stream.flush()


SPARSE = {"GNU.sparse.map": "0,0", "GNU.sparse.size": str(1 << 50)}
PACKAGES = {
    "a sparse file": ("tar", lambda: header(b"S") + bytes(1024), "sparse file"),
    "a sparse file of 1 PiB": ("tar.gz", lambda: gzip.compress(header(b"0", **SPARSE) + bytes(1024)), "sparse file"),
    "a file of 1 PiB": ("tar", lambda: header(b"0", 1 << 50), "32 GiB"),
    "an entry of no known type": ("tar", lambda: header(b"?", 30 * GIB), "cut short"),
    "a negative size": ("tar", lambda: header(b"0", -512), "negative size"),
    "a name of 1.5 GiB": ("tar.zst", lambda: zeros(header(b"L", 1536 * MIB), 1536), "32 MiB of long names"),
    "a pax header of 1.5 GiB": ("tar.zst", lambda: zeros(header(b"x", 1536 * MIB), 1536), "32 MiB of long names"),
    "a pax header of digits": ("tar", lambda: header(b"x", MIB) + b"9" * MIB, "pax header is not valid"),
    "endless headers": ("tar.zst", lambda: zstandard.compress(header(b"5") * 1000) * 1000, "300,000 tar headers"),
    "a file of zeros": ("tar.zst", lambda: zeros(header(b"0", 20 * GIB), 20 * 1024), "100 times its size"),
    "zeros after the end": ("tar.zst", lambda: zeros(b"", 20 * 1024), "100 times its size"),
    "a large dictionary": ("tar.xz", xz_with_a_dictionary_of_4_gib, "window of more than 128 MiB"),
    "a large window": ("tar.zst", zstd_with_a_window_of_2_gib, "window of more than 128 MiB"),
}


@pytest.mark.parametrize("case", PACKAGES)
def test_a_package_past_a_limit_is_refused(refusal, case):
    packing, data, limit = PACKAGES[case]
    Path("file").write_bytes(repacked(f"data.{packing}", data()))

    assert limit in refusal(*APPROVE, "file")


@pytest.mark.parametrize(
    "content", [None, "[" * 100_000, "7", '{"url": 7, "data_dir": 7, "a": 7}', "no expiry"], ids=range(5)
)
def test_a_damaged_file_of_the_state_folder_counts_as_none(refusal, content):
    url = "http://127.0.0.1:1"
    if content == "no expiry":
        content = json.dumps({"url": url, "access_token": "a", "refresh_token": "r"})
    Path("tamperline").mkdir()
    for name in ("login.json", "stack.json", "groups.json"):
        Path("tamperline", name).write_text(content) if content else Path("tamperline", name).symlink_to("/dev/zero")

    assert "not signed in" in refusal("whoami", TAMPERLINE_URL=url)
    assert "not the handle of a recently listed group" in refusal("violations", "list", "--group", "a")
