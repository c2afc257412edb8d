"""apt agrees on which of the tests' repositories are sound."""

import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.repositories import Spec, alter, build_deb, publish_apt, serving, signing_key

pytestmark = pytest.mark.long

YESTERDAY = datetime.now(UTC) - timedelta(days=1)


@pytest.mark.parametrize(
    ("case", "complaint"),
    [
        ("by hash", ""),
        ("flat", ""),
        ("unsigned", "not signed"),
        ("over", "expired"),
        ("old key", "EXPKEYSIG"),
        ("altered", "BADSIG"),
    ],
)
def test_apt_takes_only_a_sound_repository(tmp_path, case, complaint):
    options = {
        "by hash": {"by_hash": True},
        "flat": {"suite": "./"},
        "over": {"date": YESTERDAY - timedelta(days=1), "valid_until": YESTERDAY},
    }.get(case, {})
    with signing_key(is_expired=case == "old key") as key, serving(tmp_path / "apt") as server:
        publish_apt(server.folder, None if case == "unsigned" else key, [build_deb(Spec("ab"), tmp_path)], **options)
        if case == "altered":
            alter(server.folder, "InRelease", b"Suite: stable", b"Suite: stabel")
        (tmp_path / "key.gpg").write_bytes(key.binary)
        suite = "./" if case == "flat" else "stable main"
        (tmp_path / "sources.list").write_text(f"deb [arch=amd64 signed-by={tmp_path}/key.gpg] {server.url} {suite}\n")
        (tmp_path / "apt.conf").write_text(
            f'Dir {{ Etc "{tmp_path}"; State "{tmp_path}"; Cache "{tmp_path}"; }}; APT::Sandbox::User "root";'
            'Dir::State::status "/dev/null";'
        )
        environment = {"APT_CONFIG": str(tmp_path / "apt.conf"), "PATH": "/usr/bin:/bin"}
        command = ["sh", "-c", "apt-get update && apt-get download ab"]
        ran = subprocess.run(command, env=environment, cwd=server.folder, capture_output=True, text=True)

    assert complaint in ran.stderr
    assert (ran.returncode == 0, server.count(".deb")) == (not complaint, not complaint), ran.stderr
