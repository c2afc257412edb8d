"""One entry for each way a file can change, with the words that the command and the console have for it."""

from tests.support.system import checksum, violation


def entry(path, change, before=..., after=..., digest=None):
    return violation(
        artifact_id=path,
        change=change,
        expected_attributes=before,
        observed_attributes=after,
        observed_checksum=checksum(digest) if digest else ...,
    )


FILE = {"type": "file", "mode": "0755", "owner": "0", "group": "0"}
LINK = FILE | {"type": "symlink", "mode": "0777", "link_target": "/tmp/x"}
WORDS = {
    "content": violation(artifact_id="/usr/bin/curl"),
    "mode 0755 → 4777 (SETUID)": entry("/usr/bin/find", "attributes", {"mode": "0755"}, {"mode": "4777"}, "find"),
    "mode 4755 → 4750": entry("/usr/bin/su", "attributes", {"mode": "4755"}, {"mode": "4750"}),
    "owner 0 → 1000": entry("/etc/cron.d", "attributes", {"owner": "0"}, {"owner": "1000"}),
    "capabilities none → cap_net_raw=ep": entry(
        "/usr/bin/perl", "attributes", {"capabilities": ""}, {"capabilities": "cap_net_raw=ep"}
    ),
    "content, mode 0755 → 2755 (SETGID)": entry("/usr/bin/vi", "modified", {"mode": "0755"}, {"mode": "2755"}, "vi"),
    "content, group → 42": entry("/etc/motd", "modified", ..., {"group": "42"}, "motd"),
    "target dash → bash": entry(
        "/bin/sh", "modified", {"link_target": "dash"}, {"type": "symlink", "link_target": "bash"}
    ),
    "type file → fifo": entry("/etc/hosts", "modified", {"type": "file"}, {"type": "fifo"}),
    "removed": entry("/usr/sbin/auditd", "removed", FILE),
    "removed directory": entry("/etc/audit", "removed", FILE | {"type": "directory"}),
    "added": entry("/usr/bin/new", "added", ..., FILE, "new"),
    "added symlink → /tmp/x": entry("/etc/ld.so.preload", "added", ..., LINK),
    "added, mode 4755 (SETUID)": entry("/usr/bin/.sh", "added", ..., FILE | {"mode": "4755"}, "sh"),
    "added, capabilities =ep": entry("/usr/bin/.py", "added", ..., FILE | {"capabilities": "=ep"}, "py"),
    "unreadable, mode 0755 → 4755 (SETUID): too large": entry(
        "/usr/bin/tar", "unreadable", {"mode": "0755"}, {"type": "file", "mode": "4755", "error": "too large"}
    ),
    "unreadable: larger than 1 GiB": entry(
        "/etc/big", "unreadable", ..., {"size": 2**40, "error": "larger than 1 GiB"}
    ),
}


def judged(verdict, change="modified", *, before=None, path="package:curl:amd64=2", **after):
    """As the API shows what a verdict has raised. No agent can send these."""
    about = {"package": "curl", "package_version": "2", "verdict": verdict}
    shown = {"kind": "binary", "artifact_id": path, "change": change, "observed_checksum": checksum(verdict)}
    return shown | {"observed_attributes": about | after} | ({"expected_attributes": before} if before else {})


FROM_1, CURL = {"package_version": "1"}, "/usr/bin/curl"
PACKAGE_WORDS = {
    "package installed": judged("installed", "added"),
    "package removed": judged("removed", "removed"),
    "package downgraded from 3": judged("downgraded", before={"package_version": "3"}),
    "package upgraded from 1, in no source": judged("unknown_version", before=FROM_1),
    "package upgraded, not checked: the source is failing": judged("unchecked", error="the source is failing"),
    "package installed, with new privileges, not checked": judged("no_source", "added", privileged="yes"),
    "package upgraded, not checked, changes /etc/crontab, /usr/bin/su: add one": judged(
        "no_source", error="add one", sensitive_paths="/etc/crontab\n/usr/bin/su"
    ),
    "packages not checked: it failed": judged("unchecked", path="package:*:*=*", package="*", error="it failed"),
    "content; not as in curl 2": judged("differs", path=CURL),
    "mode 0755 → 4755 (SETUID); not as in curl 2": judged(
        "differs", "attributes", path=CURL, before={"mode": "0755"}, mode="4755"
    ),
    "added; not part of curl 2": judged("unlisted", "added", path=CURL),
    "content; edits undone by curl 2": judged("restored", path="/etc/curlrc"),
    "removed; not made by curl 2": judged("unexplained", "removed", path="/etc/alternatives/curl"),
    "added; in no package": judged("unowned", "added", path=CURL),
    "added; there at the first scan": judged("preload", "added", path="/etc/ld.so.preload"),
}
