"""/etc/tamperline/agent.conf"""

import os

import pytest

from tamperline_agent.packaged import settings
from tamperline_terminal.errors import CommandError

ADDRESS, SECRET = "https://tamperline.example", "enrol_" + "s3cret-" * 10
CLEAN = f"TAMPERLINE_URL={ADDRESS}\nTAMPERLINE_ENROLMENT_TOKEN={SECRET}\n"


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(settings, "FILE", tmp_path / "agent.conf")
    settings.FILE.touch(0o600)
    return settings.FILE


@pytest.mark.parametrize(
    "typed",
    [
        CLEAN.encode(),
        CLEAN.strip().replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        f"# ours\n\n  export TAMPERLINE_URL = \"{ADDRESS}\"  # live\ntamperline_enrolment_token='{SECRET}' \n".encode(),
        f"{CLEAN}HTTPS_PROXY=\n".encode(),
    ],
)
def test_the_file_as_people_type_it_gives_the_same_settings_and_loses_only_its_token(file, typed):
    file.write_bytes(typed)
    assert settings.read() == {settings.URL: ADDRESS, settings.TOKEN: SECRET}

    settings.remove_token()

    assert settings.read() == {settings.URL: ADDRESS}
    assert b"s3cret" not in file.read_bytes()


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        (f"TAMPERLINE_URL={ADDRESS}\n{SECRET}", "line 2, is not NAME=value"),
        (f"{SECRET}=", "line 1"),
        (CLEAN.replace("ENROL", "ENROLL"), "line 2, .* TAMPERLINE_ENROLMENT_TOKEN"),
        (CLEAN.replace(SECRET, f'"{SECRET}'), "line 2"),
        (CLEAN.replace(SECRET, f"\u201c{SECRET}\u201d"), "line 2"),
        (CLEAN.replace("=", ": "), "line 1"),
        (CLEAN.replace("\n", " "), "line 1"),
        (f"{CLEAN}NO_PROXY=a\0b", "line 3"),
        (CLEAN + CLEAN, "sets TAMPERLINE_URL twice"),
        (f"TAMPERLINE_URL={SECRET}", "must set TAMPERLINE_URL"),
        ("", "must set TAMPERLINE_URL"),
    ],
)
def test_a_mistake_is_named_and_the_token_is_not(file, typed, cause):
    file.write_text(typed)

    with pytest.raises(CommandError, match=cause) as refusal:
        settings.read()

    assert "s3cret" not in str(refusal.value).lower()


def test_a_file_that_others_can_change_is_refused(file):
    file.write_text(CLEAN)
    file.chmod(0o620)

    with pytest.raises(CommandError, match="others than root"):
        settings.read()


def test_the_file_overrides_the_shell_and_the_token_stays_out_of_the_environment(file, monkeypatch):
    monkeypatch.setattr(os, "environ", {"TAMPERLINE_URL": "https://staging.example", "all_proxy": "a", "no_proxy": "*"})
    file.write_text(f'{CLEAN}https_proxy="http://me:p#ss@proxy.example:3128"\nSSL_CERT_FILE=/etc/ours.pem')
    file.with_name("node.key").touch()

    settings.export(settings.read())

    assert os.environ == {
        "TAMPERLINE_URL": ADDRESS,
        "HTTPS_PROXY": "http://me:p#ss@proxy.example:3128",
        "SSL_CERT_FILE": "/etc/ours.pem",
        "TAMPERLINE_NODE_KEY_FILE": str(file.with_name("node.key")),
    }
