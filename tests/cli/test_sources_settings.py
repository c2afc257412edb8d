"""Reading keys and apt's settings. Nothing here is fetched."""

import re
import subprocess

import pytest
from pysequoia import Tsk

from tamperline_cli.sources import apt_settings, key_files
from tamperline_terminal.errors import CommandError
from tests.support.repositories import signing_key

SECRETS = [Tsk.generate(name) for name in "abc"]
A, B, C = (each.extract_certificate() for each in SECRETS)
NAMES = {each.fingerprint.upper(): name for name, each in zip("ABC", (A, B, C), strict=True)}
URL = "http://mirror.example/debian"
INLINE = "".join(f" {line or '.'}\n" for line in str(C).splitlines())
KEYS = {"trusted.gpg": bytes(A), "trusted.gpg.d/b.asc": str(B), "trusted.gpg.d/c.asc~": str(C), "keyrings/c": bytes(C)}
EVERY_FORM = {
    "sources.list": f"""# a comment
deb {URL}/ stable main  # and another
deb\t[ arch=amd64,arm64 ]  {URL} stable contrib main
deb-src {URL} sources main
# deb {URL} commented main
deb [signed-by=/etc/apt/keyrings/c] "{URL}/flat" ./
deb [signed-by={B.fingerprint}!] {URL} fingerprint main
deb [arch=amd64] {URL} $(ARCH)/
""",
    "sources.list.d/a.sources": f"""types: deb deb-src
URIs: {URL}/one
  {URL}/two
# a comment
Suites: old new
Components: main
Signed-By: /etc/apt/keyrings/c /etc/apt/trusted.gpg

Enabled: no
Types: deb
URIs: {URL}
Suites: disabled
Components: main

Types: deb-src
URIs: {URL}
Suites: sources
Components: main

Types: deb
URIs: {URL}
Suites: inline
Components: main
Signed-By:
{INLINE}""",
    "sources.list.d/b.list.save": f"deb {URL} saved main",
    "sources.list.d/c d.list": f"deb {URL} misnamed main",
}


@pytest.fixture
def read(tmp_path):
    def settings(files):
        for name, content in (KEYS | files).items():
            (path := tmp_path / "etc/apt" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        usable, skipped = apt_settings.read(tmp_path)
        keys = ("".join(sorted(NAMES[key.fingerprints[0]] for key in each.keys)) for each in usable)
        return {" ".join([each.url, each.suite, *each.components]): next(keys) for each in usable}, skipped

    return settings


@pytest.mark.parametrize(
    "saved",
    [str.encode, lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"), lambda text: text.encode("utf-16")],
)
def test_each_repository_gets_the_keys_that_apt_trusts_for_it(read, saved):
    assert read({name: saved(text) for name, text in EVERY_FORM.items()}) == (
        {
            f"{URL} stable main contrib": "AB",
            f"{URL}/flat ./": "C",
            f"{URL} fingerprint main": "B",
            f"{URL} amd64/": "AB",
            **{f"{URL}/{name} {suite} main": "AC" for name in ("one", "two") for suite in ("old", "new")},
            f"{URL} inline main": "C",
        },
        [],
    )


@pytest.mark.long
def test_apt_finds_the_same_repositories(read, tmp_path):
    found, _ = read(EVERY_FORM)
    (tmp_path / "var/lib/apt/lists/partial").mkdir(parents=True)
    (tmp_path / "apt.conf").write_text(f'Dir "{tmp_path}"; APT::Architecture "amd64"; Dir::State::status "/dev/null";')
    command = [
        "apt-get",
        "indextargets",
        "--no-release-info",
        "--format",
        "$(REPO_URI) $(RELEASE)",
        "Created-By: Packages",
    ]
    environment = {"APT_CONFIG": str(tmp_path / "apt.conf"), "PATH": "/usr/bin:/bin"}
    listed = subprocess.run(command, env=environment, capture_output=True, text=True)

    assert listed.returncode == 0, listed.stderr
    assert {(url.rstrip("/"), suite) for url, suite in map(str.split, listed.stdout.splitlines())} == {
        tuple(each.split()[:2]) for each in found
    }


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (f"[trusted=yes] {URL}", "trusted=yes"),
        ("file:/srv/debs", "not file:"),
        ("cdrom:[Debian 12 _Bookworm_ DVD]/", "not cdrom:"),
        ("mirror+http://mirror.example/list", r"not mirror\+http:"),
        ("mirror+file:/etc/apt/gone", "gone: No such file"),
        ("https://me:secret@mirror.example", "credentials"),
        ("https://mirror.example/?token=secret", "credentials"),
        ("https://private.example/a/b", "credentials in auth.conf"),
        (f"{URL}/$(ARCH)", "by hand"),
        (f"[signed-by=/gone.gpg] {URL}", "gone.gpg: No such file"),
        (f"[signed-by=/etc/apt/auth.conf] {URL}", "no public OpenPGP key"),
        pytest.param(f"[signed-by={C.fingerprint}] {URL}", "no key for it", id="another key"),
        pytest.param(f"[signed-by={A.fingerprint[-8:]}] {URL}", "no full path, whole fingerprint", id="a short id"),
        (f"[signed-by=/a] {URL} stable main\ndeb [signed-by=/b] {URL}", "differ in Signed-By"),
    ],
)
def test_what_cannot_be_used_is_skipped_with_a_reason_and_no_secret(read, line, reason):
    login = "machine https://private.example/a/ login me password secret\n# machine mirror.example\nmachine mirror.ex"
    found, (skipped,) = read({"sources.list": f"deb {URL} good main\ndeb {line} stable main", "auth.conf": login})

    assert list(found) == [f"{URL} good main"]
    assert re.search(f"sources.list, line 2: .*{reason}", skipped)
    assert not re.search("[:= ]secret", skipped)


def test_a_list_of_mirrors_gives_the_one_that_apt_prefers(read):
    mirrors = f"# ours\nfile:/srv\tpriority:1\n{URL}/last\n{URL}/b/\tpriority:2\n{URL}/c\tpriority:10\n"

    assert read({"sources.list": "deb mirror+file:///etc/apt/mirrors stable main", "mirrors": mirrors})[0] == {
        f"{URL}/b stable main": "AB"
    }


def test_links_are_followed_inside_the_tree(read, tmp_path):
    (tmp_path / "keys").symlink_to("../../../etc/apt")
    (tmp_path / "key").symlink_to("/keys/keyrings/c")
    (tmp_path / "loop").symlink_to("/loop")

    found, (skipped,) = read({"sources.list": f"deb [signed-by=/key] {URL} a/\ndeb [signed-by=/loop] {URL} b/"})

    assert (found, "too many links" in skipped) == ({f"{URL} a/": "C"}, True)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.list", f"\ndeb {URL}"),
        ("a.list", f"\ndeb [a=b {URL} a b"),
        ("a.sources", "\nTypes: deb"),
        ("a.sources", "\ndeb"),
    ],
)
def test_settings_that_apt_would_refuse_are_refused_with_their_line(read, name, text):
    with pytest.raises(CommandError, match=f"{name}, line 2: expected"):
        read({f"sources.list.d/{name}": text})


@pytest.mark.parametrize(
    "content",
    [
        bytes(A) + b"\xb0\x02\0\0" + bytes(B),
        f"Our keys:\n{A}\n{B}".replace("\n", "\r\n").encode("utf-16"),
        f"{A}{B}".replace("\n", " \n  ").encode("utf-8-sig"),
    ],
    ids=range(3),
)
def test_keys_are_read_as_people_save_them(tmp_path, content):
    (tmp_path / "key").write_bytes(content)

    keys = key_files.read(tmp_path / "key")

    assert [(NAMES[each.fingerprints[0]], each.packets) for each in keys] == [("A", bytes(A)), ("B", bytes(B))]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (str(SECRETS[0]).encode(), "a secret key, which was not sent"),
        (bytes(A) + bytes(SECRETS[0]), "a secret key, which was not sent"),
        (bytes(A)[:-1], "cut short"),
        (str(A).encode()[:-60], "cut short"),
        (bytes(A).decode("latin-1").encode("utf-16"), "does not survive being saved as text"),
        (bytes(8) + b"KBXf", "keybox"),
        (b"<html>404</html>", "no public OpenPGP key"),
    ],
    ids=range(7),
)
def test_what_is_no_public_key_is_refused_for_what_it_is(tmp_path, content, cause):
    (tmp_path / "key").write_bytes(content)

    with pytest.raises(CommandError, match=cause):
        key_files.read(tmp_path / "key")


@pytest.mark.long
def test_gpg_agrees_on_the_fingerprint(tmp_path):
    with signing_key(algorithm="rsa2048", with_subkey=True) as key:
        for content in (key.armored, key.binary):
            (tmp_path / "key").write_bytes(content)
            (found,) = key_files.read(tmp_path / "key")
            assert (found.fingerprints[0], len(found.fingerprints), found.packets) == (key.fingerprint, 2, key.binary)
