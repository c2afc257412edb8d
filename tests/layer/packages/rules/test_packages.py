"""Which changes of whole packages need nobody, and that any other is one finding."""

import pytest

from tamperline.packages.formats.inventory import Diversion, Layout
from tamperline.packages.rules import judge
from tests.layer.packages.rules.scenes import GONE, Scene, deb, each_of, folder, link, program, rpm, text


def kernel(number, **more):
    has = {f"/boot/vmlinuz-6.1-{number}": text(f"kernel {number}")}
    return deb(f"linux-6.1-{number}", f"6.1.{number}", has, **{"source": "linux"} | more)


def meta(number):
    return deb("linux", str(number), depends=f"linux-6.1-{number}")


def rpm_kernel(version):
    return rpm("kernel", version, {f"/boot/vmlinuz-{version}": text(version)})


def without_old(old, new, **scene):
    """No source has the versions that went."""
    gone = {f"{each.package.name} {each.package.version}": "unknown_version" for each in old if each not in new}
    return Scene(old, new, **scene | {"lacks": gone | scene.get("lacks", {})})


def drops(path, *brings, **scene):
    had, has = STAYS | {path: text("old")}, STAYS | dict.fromkeys(brings, text("new"))
    return without_old([app("1", has=had)], [app("2", has=has)], **scene)


def app(version, **more):
    return deb("app", version, **more)


A, B, LIB = deb("a", "1"), deb("b", "1"), deb("lib", "1", depends="a")
INIT = deb("d", "1", {"/etc/init.d/d": program("d")}, conf=["/etc/init.d/d"])
EVIL, DOC = program("evil"), {"/usr/share/doc/a": text("a")}
CERTIFICATES = "/usr/share/ca-certificates/mozilla"
STAYS = {"/usr/bin/app": program("app")}
JOB = "/etc/cron.d/job"
PEM = link(f"{CERTIFICATES}/a")

# fmt: off
CASES = [
    ("one installed by hand", Scene([], [A]), "installed a"),
    ("with its dependencies", Scene([], [app("1", depends="lib", recommends="b"), LIB, A, B]), "installed app"),
    ("that depend on each other", Scene([], [deb("a", "1", depends="lib"), LIB], automatic=["a"]), "installed lib"),
    ("two by hand", Scene([], [A, B]), "installed a", "installed b"),
    ("a file in it that differs", Scene([], [A], has={"/usr/bin/a": EVIL}), "installed a", "differs /usr/bin/a"),
    *((f"its new configuration, in the hands of user {owner}",
       Scene([], [deb("a", "1", {"/etc/a/b": text("b")})], has={"/etc/a/b": text("b", "0640", owner)}, keeps=keeps),
       "installed a", *told)
      for owner, keeps, *told in [
          ("102", {}), ("1000", {}, "differs /etc/a/b"), ("101", {"/etc/a": folder()}, "differs /etc/a/b")]),
    ("an approved one", Scene([], [A], approved=["a"])),
    ("an unknown dependency is not hidden", Scene([], [LIB, A], lacks={"a 1": "unknown_version"}),
     "installed lib", "unknown_version a"),
    ("the host's word that it is automatic", Scene([app("1")], [app("2"), A], automatic=["a"]), "installed a"),

    ("new dependencies of an upgrade", Scene([app("1")], [app("2", depends="lib"), LIB, A])),
    ("one that is provided", Scene([app("1")], [app("2", depends="mta"), deb("a", "1", provides="mta")])),
    ("only one of a choice", Scene([app("1")], [app("2", depends="a|b"), A, B]), "installed b"),
    ("none of a choice that is met", Scene([app("1"), A], [app("2", depends="a|b"), A, B]), "installed b"),
    ("what was always recommended", Scene([app("1", recommends="a")], [app("2", recommends="a"), A]), "installed a"),
    ("a hard dependency needs no old manifest",
     Scene([app("1")], [app("2", depends="a", recommends="b"), A, B], lacks={"app 1": "unknown_version"}),
     "installed b"),
    ("it waits for what may call for it", Scene([app("1")], [app("2"), A], lacks={"app 2": "pending"}),
     "pending a", "pending app"),

    ("one removed by hand", Scene([A], []), "removed a"),
    ("with what it needed", Scene([LIB, A], [], automatic=["a"]), "removed lib"),
    ("one that was automatic", Scene([app("1"), A], [app("2")], automatic=["a"]), "removed a"),
    ("one that is only struck from the list", Scene([A], [], has={"/usr/bin/a": program("a 1")}), "removed a"),
    ("a file of it that is replaced", Scene([A], [], has={"/usr/bin/a": EVIL}), "removed a", "differs /usr/bin/a"),
    ("its init script, switched off", Scene([INIT], [], has={"/etc/init.d/d": text("d")}), "removed d"),
    ("what an upgrade needs no more", Scene([app("1", depends="lib"), LIB, A], [app("2")], automatic=["a"])),
    ("but not what the admin had chosen", Scene([app("1", depends="lib"), LIB, A], [app("2")]), "removed a"),
    ("nor what it still wants", Scene([app("1", depends="a"), A], [app("2", recommends="a")]), "removed a"),

    ("a kernel that comes and goes", Scene([meta(1), kernel(1)], [meta(2), kernel(2)])),
    ("the old one, days later", Scene([kernel(1), kernel(2)], [kernel(2)])),
    ("the new one", Scene([kernel(1), kernel(2)], [kernel(1)]), "removed linux-6.1-2"),
    ("the old one, if the new one differs",
     Scene([kernel(1), kernel(2)], [kernel(2)], keeps={"/boot/vmlinuz-6.1-2": EVIL}), "removed linux-6.1-1"),
    ("or is only said to be there",
     Scene([kernel(1), kernel(2)], [kernel(2)], keeps={"/boot/vmlinuz-6.1-2": GONE}, unlists=["/boot/vmlinuz-6.1-2"]),
     "removed linux-6.1-1"),
    ("or has another source", Scene([kernel(1, source="x"), kernel(2)], [kernel(2)]), "removed linux-6.1-1"),
    ("what the new one wants too",
     Scene([kernel(1, recommends="a"), kernel(2, recommends="a"), A], [kernel(2, recommends="a")], automatic=["a"]),
     "removed a"),
    ("an old kernel that no source has",
     without_old([kernel(1), kernel(2)], [kernel(2)], had={"/boot/initrd.img-6.1-1": text("")})),
    ("while the new one is fetched",
     without_old([kernel(1), kernel(2)], [kernel(2)], lacks={"linux-6.1-2 6.1.2": "pending"}), "pending linux-6.1-1"),
    ("one that takes more with it",
     without_old([kernel(1), kernel(2)], [kernel(2)], had={"/usr/bin/x": EVIL}, listed={"linux-6.1-1": ["/usr/bin/x"]}),
     "unknown_version linux-6.1-1"),
    ("one whose source is named for its version",
     without_old([kernel(1), kernel(2, source="linux-2")], [kernel(2, source="linux-2")]),
     "unknown_version linux-6.1-1"),
    ("a higher rpm beside the others", Scene([rpm_kernel("1-1")], [rpm_kernel("1-1"), rpm_kernel("2-1")])),
    ("a lower one", Scene([rpm_kernel("2-1")], [rpm_kernel("1-1"), rpm_kernel("2-1")]), "installed kernel"),

    ("an unknown version's library, for one with a new number", drops("/usr/lib/a-1.2.so", "/usr/lib/a-1.3.so")),
    ("its folder", drops("/usr/lib/a/1/old", "/usr/lib/a/2/new")),
    ("its documentation", drops("/usr/share/doc/app/a")),
    ("its certificate", drops(f"{CERTIFICATES}/a", f"{CERTIFICATES}/b", had={"/etc/ssl/certs/a.pem": PEM})),
    ("not beside another package", drops(f"{CERTIFICATES}/a"), "unchecked app"),
    ("nor another library", drops("/usr/lib/b-1.2.so", "/usr/lib/a-1.3.so"), "unchecked app"),
    ("nor configuration", drops("/etc/a/10-a", "/etc/a/20-a"), "unchecked app"),
    ("nor while its manifest may come", drops("/usr/share/doc/app/a", lacks={"app 1": "pending"}), "pending app"),
    ("nor what another package has",
     without_old([app("1", has=DOC | STAYS), deb("a", "1", DOC)], [app("2"), deb("a", "1", DOC)],
                 has=dict.fromkeys(DOC, GONE)),
     "unlisted /usr/share/doc/a"),

    ("an invented one without files", Scene([], [app("0", has={})], lacks={"*": "unknown_version"}),
     "unknown_version app"),
    ("its removal", Scene([app("0", has={})], [], lacks={"*": "unknown_version"}), "unknown_version app"),
    ("its downgrade", without_old([app("1", has={})], [app("0", has={})]), "downgraded app"),
    ("its upgrade to a real one", without_old([app("0", has={})], [app("2", depends="a"), A]), "installed app"),
    ("also if it had the documentation",
     without_old([app("0", has=DOC)], [app("2", has=DOC | STAYS)]), "installed app"),
    ("but a signed one may gain its first program", Scene([app("1", has={})], [app("2")])),
    ("which is waited for", Scene([app("1", has={})], [app("2")], lacks={"app 1": "pending"}), "pending app"),
    ("a library may be all new",
     without_old([app("1", has={"/usr/lib/a-1.so": EVIL})], [app("2", has={"/usr/lib/a-2.so": EVIL})])),

    ("a downgrade", Scene([app("2")], [app("1")]), "downgraded app"),
    ("an approved downgrade", Scene([app("2")], [app("1")], approved=["app"]), "downgraded app"),
    ("with what it calls for", Scene([app("2")], [app("1", depends="a"), A]), "downgraded app"),
    ("one that would wait", Scene([app("2")], [app("1")], lacks={"*": "pending"}), "downgraded app"),
    ("one on paper, to pass a real one off as an upgrade",
     Scene([app("2")], [app("0")], keeps={"/usr/bin/app": EVIL}, lacks={"*": "unknown_version"}), "downgraded app"),
    ("a version that is none", Scene([app("1")], [app("2_x!")]), "downgraded app"),
    ("an unknown version", Scene([app("1")], [app("2")], lacks={"app 2": "unknown_version"}), "unknown_version app"),
    ("one on paper, in place of a known one",
     Scene([app("1")], [app("2")], keeps={"/usr/bin/app": program("app 1")}, lacks={"app 2": "unknown_version"}),
     "unknown_version app"),
    ("one that changes nothing that is watched",
     Scene([app("1")], [app("2")], keeps={"/usr/bin/app": GONE}, lacks={"*": "no_source"})),
]
# fmt: on


@each_of(CASES)
def test_a_package_is_excused_or_one_finding(scene, told):
    assert scene.told() == told


def test_without_a_source_the_reason_says_how_to_add_one():
    assert "tamperline sources add" in Scene([app("1")], [app("2")], lacks={"*": "no_source"}).outcome("app").reason


def test_the_reason_of_an_unchecked_package_is_the_lookups_within_a_limit():
    inventory, lookups, *readers = Scene([app("1")], [app("2")], lacks={"*": "unchecked"}).arguments()

    verdict = judge.judge(inventory, [each._replace(reason="late " * 99) for each in lookups], *readers)

    assert verdict.outcomes[0].reason == ("late " * 99)[:256]


def test_a_findings_digest_stands_for_all_but_what_differs_between_clean_hosts():
    shared = {"/bin/x": program("x"), "/lib/x.so": text("so"), "/lib/systemd/system/x.service": text("unit")}
    has = shared | {"/etc/x": text("1"), "/boot/initramfs-1.img": text("1"), "/usr/share/doc/x": program("2")}
    plain = Scene([app("1")], [app("2", has=has)], lacks={"*": "no_source"})
    alike = [
        plain._replace(old=[]),
        plain._replace(old=[app("1", has=shared)]),
        plain._replace(keeps={"/etc/x": EVIL, "/boot/initramfs-1.img": text("2"), "/usr/share/doc/x": GONE}),
        plain._replace(layout=Layout(links=(("/bin", "/usr/bin"), ("/lib", "/usr/lib")))),
        plain._replace(layout=Layout(diversions=(Diversion("/bin/x", "/bin/x.real", ""),))),
    ]
    unlike = [plain._replace(has={path: file}) for path in shared for file in (EVIL, GONE)]
    unlike += [plain._replace(has={JOB: text(job)}, lists={"app": [JOB]}) for job in "ab"]

    assert {each.outcome("app").digest for each in alike} == {plain.outcome("app").digest}
    assert len({each.outcome("app").digest for each in (plain, *unlike)}) == 9


def claims(*paths):
    has = dict.fromkeys(paths, text("evil"))
    return Scene([app("1")], [app("2")], has=has, lists={"app": paths}, lacks={"*": "no_source"})


@pytest.mark.parametrize(
    ("scene", "named"),
    [
        (claims("/etc/app.conf", "/usr/share/a"), []),
        (claims("/bin/sudo", "/etc/profile.d/a", JOB), [JOB, "/etc/profile.d/a", "/bin/sudo"]),
        (claims(*(f"{JOB}{n}" for n in range(9))), [f"{JOB}{n}" for n in range(5)]),
        (drops(JOB), [JOB]),
        (Scene([], [app("1")], has={JOB: text("a")}, lacks={"*": "pending"}), []),
        (Scene([], [app("1", has={JOB: text("signed")})]), []),
        (claims("/usr/share/a")._replace(has={"/usr/share/a": text("evil"), JOB: text("evil")}), [JOB]),
    ],
)
def test_a_finding_names_the_sensitive_files_that_nothing_vouches_for(scene, named):
    assert list(scene.outcome("app").sensitive) == named


@pytest.mark.parametrize("state", ["no_source", "pending"])
@pytest.mark.parametrize("path", ["/root/.ssh/rc", "/home/a/.bashrc", "/var/spool/cron/crontabs/root"])
def test_a_users_file_neither_lies_behind_a_finding_nor_waits(path, state):
    assert claims(path)._replace(lacks={"*": state}).told() == [f"{state} app", f"unlisted {path}"]


@pytest.mark.parametrize(
    ("scene", "gains"),
    [
        (Scene([], [app("1", has={"/bin/x": program("x", "4755")})]), False),
        (Scene([], [app("1", has={"/bin/x": program("x", "4755")})], lacks={"*": "no_source"}), True),
        (Scene([app("1")], [app("2")], lacks={"*": "no_source"}, has={"/usr/bin/app": program("x", "4755")}), True),
        (Scene([app("1")], [app("2")], lacks={"*": "no_source"}), False),
        (
            Scene(
                [],
                [app("1", depends="a"), deb("a", "1", script="chmod u+s /usr/bin/a")],
                has={"/usr/bin/a": program("a 1", "4755")},
            ),
            True,
        ),
    ],
)
def test_a_finding_says_if_it_brings_a_privilege_that_no_manifest_has(scene, gains):
    assert scene.outcome("app").gains_privilege is gains
    assert not scene.verdict().differences
