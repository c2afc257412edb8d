"""What a manifest explains of an upgrade's files, and what hides among them."""

from tamperline.packages.formats.inventory import Diversion, Layout
from tests.layer.packages.rules.scenes import ACCOUNTS, GONE, Scene, deb, each_of, folder, link, program, text

SSHD, AGENT, CONF, DOC, OLD = (
    "/usr/sbin/sshd",
    "/usr/bin/agent",
    "/etc/ssh.conf",
    "/usr/share/doc/ssh/a",
    "/usr/bin/old",
)
SETGID = 'A=/usr/bin/agent\nchgrp _ssh "$A" && chmod 2755 $A'


def ssh(version, more=None, **options):
    has = {SSHD: program(f"sshd {version}"), AGENT: program("agent"), CONF: text(f"conf {version}"), DOC: text(version)}
    return deb("ssh", version, has | (more or {}), conf=[CONF], **options)


def upgrade(old=None, new=None, beside=(), **scene):
    return Scene([old or ssh("1"), *beside], [new or ssh("2"), *beside], **scene)


def diverted(to, by="", **scene):
    return upgrade(layout=Layout(diversions=(Diversion(SSHD, to, by),)), **scene)


def ended(comes_back):
    had, has = {f"{SSHD}.real": program("sshd 1")}, {SSHD: comes_back}
    return Scene([ssh("1"), WRAPPER], [ssh("1")], had=had, has=has)


def linked(path, real, more=None, **scene):
    return upgrade(
        ssh("1", more), ssh("2", more), layout=Layout(links=((path, real),)), keeps={path: link(real)}, **scene
    )


def with_group(number, *others):
    chage = {"/usr/bin/chage": program("chage", "2755", group="42")}
    layout = Layout(groups=(("shadow", number), *others))
    return upgrade(new=ssh("2", chage), layout=layout, has={"/usr/bin/chage": program("chage", "2755", group=number)})


def with_polkit(mode):
    systemd, polkit = (deb(name, "1", {RULES: folder(), f"/usr/bin/{name}": EVIL}) for name in ("systemd", "polkitd"))
    has, layout = {RULES: folder(mode, owner="997")}, Layout(users=(("polkitd", "997"),))
    return Scene([systemd], [systemd, polkit], has=has, layout=layout, lacks={"*": "no_source"})


RULES = "/usr/share/polkit-1/rules.d"
EVIL, EDITED, SCRIPTED = program("evil"), text("edited"), program("agent", "2755", group="101")
WITH_OLD, OTHER = ssh("1", {OLD: program("old")}), deb("other", "1")
WRAPPER = deb("wrapper", "1", {SSHD: program("wrapper")}, script="dpkg-divert")
EXAMPLE = {"/usr/share/doc/ssh/examples/job": text("job")}
MOVED = {"/usr/bin/moves": program("moves")}

# fmt: off
CASES = [
    ("a clean upgrade", upgrade()),
    ("another program", upgrade(has={SSHD: EVIL}), f"differs {SSHD}"),
    ("a program that stays old", upgrade(has={SSHD: program("sshd 1")}), f"differs {SSHD}"),
    ("a program that was wrong before", upgrade(keeps={AGENT: EVIL}), f"differs {AGENT}"),
    ("even if it is off the list", upgrade(keeps={AGENT: EVIL}, unlists=[AGENT]), f"differs {AGENT}"),
    ("a link for a program", upgrade(has={SSHD: link("/tmp/x")}), f"differs {SSHD}"),
    ("a missing program", upgrade(has={SSHD: GONE}), f"differs {SSHD}"),
    ("a file that only the host lists", upgrade(has={OLD: EVIL}, lists={"ssh": [OLD]}), f"unlisted {OLD}"),
    ("a file that nobody lists", upgrade(has={OLD: EVIL}), f"unexplained {OLD}"),
    ("the best of several builds", upgrade(builds=[ssh("2", {SSHD: program(str(n))}) for n in range(5)])),

    ("a new setuid bit", upgrade(has={AGENT: program("agent", "4755")}), f"differs {AGENT}"),
    ("a new capability", upgrade(has={AGENT: program("agent", capabilities="cap_chown=ep")}), f"differs {AGENT}"),
    ("a new owner", upgrade(has={AGENT: program("agent", owner="1000")}), f"differs {AGENT}"),
    ("a folder opened to all", upgrade(has={"/usr/sbin": folder("0777")}), "differs /usr/sbin"),
    ("a new folder that is closed", upgrade(new=ssh("2", {"/etc/a": folder()}), has={"/etc/a": folder("0700")})),
    ("an old one", upgrade(has={"/usr/sbin": folder("0700")}), "differs /usr/sbin"),
    ("a setgid bit that stays", upgrade(new=ssh("2", script=SETGID), keeps={AGENT: SCRIPTED})),
    ("a new one, even from a script", upgrade(new=ssh("2", script=SETGID), has={AGENT: SCRIPTED}), f"differs {AGENT}"),
    ("one that the manifest has", upgrade(new=ssh("2", {AGENT: SCRIPTED}))),
    ("one that the manifest has no more", upgrade(ssh("1", {AGENT: SCRIPTED}), keeps={AGENT: SCRIPTED}),
     f"differs {AGENT}"),
    ("a group that a script sets",
     upgrade(new=ssh("2", script="chgrp web /usr/bin/a*"), has={AGENT: program("agent", group="102")})),

    ("edited configuration that stays", upgrade(keeps={CONF: EDITED})),
    ("deleted configuration that stays so", upgrade(keeps={CONF: GONE})),
    ("edited configuration that becomes stock", upgrade(had={CONF: EDITED}), f"restored {CONF}"),
    ("deleted configuration that comes back", upgrade(had={CONF: GONE}), f"restored {CONF}"),
    ("closed configuration that opens", upgrade(had={CONF: text("conf 1", "0600")}), f"restored {CONF}"),
    ("configuration that is edited meanwhile", upgrade(has={CONF: EDITED}), f"differs {CONF}"),
    ("configuration that is kept old", upgrade(keeps={CONF: text("conf 1")}), f"differs {CONF}"),
    ("documentation that is left out", upgrade(keeps={DOC: GONE})),
    ("documentation that goes", upgrade(has={DOC: GONE}), f"differs {DOC}"),

    ("a file that the new version drops", upgrade(WITH_OLD)),
    ("one that stays behind", upgrade(WITH_OLD, keeps={OLD: program("old")}), f"unowned {OLD}"),
    ("one that is replaced", upgrade(WITH_OLD, has={OLD: EVIL}), f"differs {OLD}"),
    ("a removal that only the host lists", upgrade(had={OLD: EVIL}, listed={"ssh": [OLD]}), f"unlisted {OLD}"),
    ("a removal from another package", upgrade(WITH_OLD, beside=[deb("a", "1", {OLD: EVIL})], has={OLD: GONE}),
     f"differs {OLD}"),
    ("a file that moves between packages", Scene([ssh("1", MOVED), OTHER], [ssh("2"), deb("other", "2", MOVED)])),
    ("a finding does not explain a verified package's file", Scene([ssh("1")], [ssh("2"), WRAPPER]),
     f"differs {SSHD}", "installed wrapper"),
    ("a shared folder that a new package takes for itself",
     Scene([ssh("1", {RULES: folder()})],
           [ssh("2", {RULES: folder()}), deb("web", "1", {RULES: folder()}, script=f"chown web {RULES}")],
           has={RULES: folder(owner="102")}), "installed web"),
    ("polkit's, without its manifest", with_polkit("0700"), "no_source polkitd"),
    ("but not for all to write", with_polkit("0777"), "no_source polkitd", f"unlisted {RULES}"),
    ("a shared path is told once",
     Scene([ssh("1"), OTHER], [ssh("2"), deb("other", "2")], has={"/usr/bin": folder("0777")}), "differs /usr/bin"),

    ("a merged /usr", linked("/lib", "/usr/lib", {"/lib/libssh.so": text("library")})),
    ("a folder on another disk", linked("/usr/sbin", "/data/sbin")),
    ("documentation in another package's folder", linked("/usr/share/doc/ssh", "/usr/share/doc/other")),
    ("an example that lands in cron.d",
     upgrade(new=ssh("2", EXAMPLE), layout=Layout(links=(("/usr/share/doc/ssh/examples", "/etc/cron.d"),)),
             keeps={"/etc/cron.d": folder()}),
     "unlisted /etc/cron.d/job"),
    ("a diversion", diverted(f"{SSHD}.real", keeps={SSHD: program("the admin's wrapper")})),
    ("another package's diversion",
     diverted(f"{SSHD}.real", "wrapper", beside=[WRAPPER], had={f"{SSHD}.real": GONE})),
    *((f"one to another folder, with {what} in its place",
       Scene([ssh("1"), WRAPPER], [ssh("2"), WRAPPER], keeps={SSHD: file, "/usr/lib/wrapper/sshd": GONE},
             layout=Layout(diversions=(Diversion(SSHD, "/usr/lib/wrapper/sshd", "wrapper"),))), *told)
      for what, file, *told in [("the signed wrapper", program("wrapper")), ("another", EVIL, f"differs {SSHD}")]),
    ("one that ends", ended(program("sshd 1")), "removed wrapper"),
    ("one of a link",
     Scene([ssh("1", {OLD: link("a")}), deb("wrapper", "1", {OLD: link("b")}, script="dpkg-divert")],
           [ssh("1", {OLD: link("a")})], had={f"{OLD}.real": link("a")}), "removed wrapper"),
    ("with another file", ended(EVIL), "removed wrapper", f"differs {SSHD}", f"unexplained {SSHD}.real"),
    ("a diversion that hides a replacement",
     diverted(f"{SSHD}.real", had={SSHD: program("sshd 1"), f"{SSHD}.real": GONE}, has={SSHD: EVIL}),
      f"differs {SSHD}"),
    ("one that hides a removal",
     diverted(f"{SSHD}.real", had={SSHD: program("sshd 1"), f"{SSHD}.real": GONE}), f"differs {SSHD}"),
    ("one that keeps the old program",
     diverted(f"{SSHD}.real", keeps={SSHD: program("sshd 1")}, had={f"{SSHD}.real": GONE}), f"differs {SSHD}"),
    ("one that sets nothing aside",
     diverted(f"{SSHD}.real", old=deb("ssh", "1", {}), unlists=[f"{SSHD}.real"],
              keeps={SSHD: program("sshd 1"), f"{SSHD}.real": GONE}),
     f"differs {SSHD}"),
    ("one to another name", diverted("/usr/sbin/auditd"), "unlisted /usr/sbin/auditd"),
    ("one to a suffix that has a job", diverted(f"{SSHD}.conf"), f"unlisted {SSHD}.conf"),
    ("a system group", with_group("900")),
    ("a group that is a person's", with_group("1000"), "differs /usr/bin/chage"),
    ("a group that is root's", with_group("0"), "differs /usr/bin/chage"),
    ("a group that is another's", with_group("102", ACCOUNTS[3]), "differs /usr/bin/chage"),

    ("no old manifest, and no need of it", upgrade(lacks={"ssh 1": "pending"}, keeps={CONF: EDITED})),
    ("a removal waits for it", upgrade(WITH_OLD, lacks={"ssh 1": "pending"}, keeps={CONF: EDITED}), "pending ssh"),
    ("and is a finding without it",
     upgrade(WITH_OLD, lacks={"ssh 1": "unknown_version"}, keeps={CONF: EDITED}), "unchecked ssh"),
    ("so is new configuration", upgrade(lacks={"ssh 1": "unknown_version"}), "unchecked ssh"),
    ("what differs does not wait for it", upgrade(lacks={"ssh 1": "pending"}, has={SSHD: EVIL}),
     "pending ssh", f"differs {SSHD}"),
    ("nor for another package",
     Scene([ssh("1"), OTHER], [ssh("2"), deb("other", "2")], lacks={"other 2": "pending"}, has={SSHD: EVIL}),
     "pending other", f"differs {SSHD}"),
    ("a pending package has no differences yet", upgrade(lacks={"ssh 2": "pending"}, has={SSHD: EVIL}), "pending ssh"),
    ("an unknown version cannot claim an account",
     upgrade(lacks={"*": "no_source"}, has={"/root/.ssh/authorized_keys": EDITED},
             lists={"ssh": ["/root/.ssh/authorized_keys"]}),
     "no_source ssh", "unlisted /root/.ssh/authorized_keys"),
    ("nor another package's file",
     upgrade(beside=[OTHER], lacks={"*": "no_source"}, has={"/usr/bin/other": EVIL}, lists={"ssh": ["/usr/bin/other"]}),
     "no_source ssh", "unlisted /usr/bin/other"),
    ("nor one that its old version lacked",
     upgrade(lacks={"ssh 2": "unknown_version"}, had={OLD: EDITED}, has={OLD: EVIL}, lists={"ssh": [OLD]}),
     "unknown_version ssh", f"unlisted {OLD}"),
    ("a package under a new name takes over the old one's files",
     Scene([WITH_OLD], [deb("ssh2", "1", {OLD: EVIL})], lacks={"*": "no_source"}), "no_source ssh", "no_source ssh2"),
    ("an invented package cannot claim a file that was there",
     Scene([], [OTHER], lacks={"*": "unknown_version"}, had={OLD: EDITED}, has={OLD: EVIL}, lists={"other": [OLD]}),
     "unknown_version other", f"unlisted {OLD}"),
]
# fmt: on


@each_of(CASES)
def test_the_verdict_tells_exactly_what_nothing_explains(scene, told):
    assert scene.told() == told


def test_a_difference_names_the_package_and_both_sides():
    scene = upgrade(has={SSHD: EVIL})

    (difference,) = scene.verdict().differences

    assert difference.package == ssh("2").package
    assert (difference.expected, difference.observed) == (
        program("sshd 2")._replace(path=SSHD),
        EVIL._replace(path=SSHD),
    )
    assert scene.outcome("ssh").verified == 2  # its configuration and its documentation


def test_a_difference_shows_no_change_of_a_mode_that_is_excused():
    has = {AGENT: program("evil", "2755", group="101")}
    new = ssh("2", script=SETGID)

    for scene in (upgrade(new=new, had={AGENT: SCRIPTED}, has=has), Scene(None, [new], has=has)):
        assert [each.expected for each in scene.verdict().differences] == [SCRIPTED._replace(path=AGENT)]


def test_an_outcome_names_the_paths_that_lack_the_old_manifest():
    outcome = upgrade(WITH_OLD, lacks={"ssh 1": "unknown_version"}).outcome("ssh")

    assert (outcome.verified, outcome.unchecked) == (2, (CONF, OLD))
    assert outcome.reason.endswith("before, 1. No source has that any more, so this will not clear by itself.")
