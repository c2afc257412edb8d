"""Reports with who and lines: one edit on many hosts, and the host whose login went further."""

from datetime import timedelta

from tamperline.times import format_time, now
from tests.support.system import checksum, violation

SSHD_CONFIG, KEYS, CRON = "/etc/ssh/sshd_config", "/root/.ssh/authorized_keys", "/etc/cron.d/sync"
PARENTS = ["/usr/bin/sudo", "/usr/bin/bash", "/usr/sbin/sshd"]
FURTHER = "PermitRootLogin yes"


def line(sign, number, text, **more):
    return {"change": {"+": "added", "-": "removed"}[sign], "number": number, "text": text, **more}


def by(program, *, seconds_ago=0, **other):
    who = {"login": "deploy", "login_id": 1001, "session": 42, "user": "root", "user_id": 0, "parents": PARENTS}
    return who | {"program": program, "changed_at": format_time(now() - timedelta(seconds=seconds_ago)), **other}


def edit(path, who, *lines, change="modified", **about_lines):
    return violation(
        artifact_id=path,
        change=change,
        observed_checksum=checksum(repr(lines)),
        who=who,
        lines={"changed": list(lines), **about_lines},
    )


def hardening(host, *further):
    """No two hosts have the same file afterwards."""
    return edit(
        SSHD_CONFIG,
        by("/usr/bin/python3.11", seconds_ago=30),
        line("-", 57, "#PasswordAuthentication yes"),
        line("+", 57, "PasswordAuthentication no"),
        line("+", 123, f"HostCertificate /etc/ssh/{host}-cert.pub"),
        *(line("+", number, text) for number, text in enumerate(further, 124)),
    )


def foothold():
    """What follows the further line, in the same login. The later change is reported first."""
    job = line("+", 1, "@hourly root /usr/local/bin/sync --token \u2039hidden\u203a", masked=True)
    key = line("+", 2, f"ssh-ed25519 \u2039SHA256:{checksum('key').rstrip('=')}\u203a")
    return edit(CRON, by("/usr/bin/cp", seconds_ago=10), job, change="added"), edit(
        KEYS, by("/usr/bin/tee", seconds_ago=20), key
    )
