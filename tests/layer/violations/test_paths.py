"""Which paths are urgent by their name."""

import pytest

from tamperline.violations import paths

SENSITIVE = {
    "preloading": ["/etc/ld.so.preload", "/etc/ld.so.conf.d/x.conf", "//etc/./ld.so.preload", "/etc/environment"],
    "sudo": ["/etc/sudoers", "/etc/sudoers.d/a\nb", "/usr/bin/sudo", "/bin/su", "/usr/libexec/sudo/sudoers.so"],
    "PAM": ["/etc/pam.d/sshd", "/usr/lib/x86_64-linux-gnu/security/pam_unix.so", "/lib64/libpam.so.0.85.1"],
    "sshd": ["/usr/sbin/sshd", "sshd", "/etc/ssh/sshd_config.d/10.conf", "/usr/lib/openssh/sshd-session"],
    "log in": ["/root/.ssh/authorized_keys", "/home/a/.ssh/authorized_keys2", "/home/a/.ssh/rc"],
    "accounts": ["/etc/passwd", "/etc/shadow", "/etc/group", "/etc/gshadow"],
    "cron": ["/etc/crontab", "/etc/cron.daily/x", "/var/spool/cron/crontabs/root"],
    "units": ["/etc/systemd/system/x.service", "/lib/systemd/system/x.timer", "/home/a/.config/systemd/user/x"],
    "package sources": ["/etc/apt/sources.list.d/x.list", "/etc/apt/trusted.gpg.d/x.gpg", "/etc/yum.repos.d/x.repo"],
    "agent": [
        "plexd",
        "/usr/local/bin/tamperline",
        "/usr/bin/tamperline-agent",
        "/usr/lib/tamperline-agent/__main__.py",
        "/etc/tamperline/scan.toml",
        "/x/site-packages/tamperline_cli/a.py",
    ],
}


@pytest.mark.parametrize("words", SENSITIVE)
def test_a_sensitive_path_is_named_for_what_it_is_part_of(words):
    for path in SENSITIVE[words]:
        assert words in (paths.sensitive_part(path) or ""), path


def test_a_likeness_in_the_name_makes_no_path_sensitive():
    alike = ["/etc/passwd.bak", "/usr/bin/sum", "/usr/share/doc/sudo/NEWS", "/usr/lib/systemd/systemd", "/etc/aptitude"]

    assert [paths.sensitive_part(each) for each in alike] == [None] * len(alike)


def test_all_may_be_code_that_does_not_look_like_data():
    code = ["/usr/bin/ls", "/usr/lib/libz.so.1.2", "/opt/app/server", "/tmp/x", "/srv/www/a.php", "/boot/vmlinuz-6.1"]
    code += ["/root/.bashrc", "/etc/update-motd.d/10-x", "/etc/udev/rules.d/x.rules", "/usr/share/app/shutdown"]
    data = ["/etc/motd", "/usr/share/zoneinfo/UTC", "/opt/app/app.yaml", "/boot/initrd.img-6.1", "/var/lib/app/state"]

    assert [paths.is_code(each, {}) for each in code + data] == [True] * len(code) + [False] * len(data)
    assert paths.is_code("/etc/motd", {"mode": "0755"})
    assert not paths.is_code("/etc/motd", {"mode": "0777", "type": "symlink"})
    assert not paths.is_code("/usr/lib/new", {"mode": "0755", "type": "directory"})
