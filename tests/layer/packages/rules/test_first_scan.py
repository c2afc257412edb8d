"""The first scan trusts nothing."""

from tamperline.packages.formats.inventory import Diversion, Layout
from tests.layer.packages.rules.scenes import GONE, Scene, deb, each_of, folder, link, program, text

SSHD, CONF, DOC, STRAY = "/usr/sbin/sshd", "/etc/ssh.conf", "/usr/share/doc/ssh/a", "/usr/bin/stray"
HAS = {
    SSHD: program("sshd"),
    CONF: text("conf"),
    DOC: text("doc"),
    "/usr/lib/a.so.1.2": text("a"),
    "/opt/a/b": text(""),
}
EVIL, INVENTED, UNKNOWN = program("evil"), deb("invented", "1", {}), {"invented 1": "unknown_version"}
RULES, POLKIT = "/usr/share/polkit-1/rules.d", Layout(users=(("polkitd", "997"),))
DIVERTED = Layout(diversions=(Diversion(SSHD, f"{SSHD}.real", "wrapper"),))


def first(has=None, *others, script="", **scene):
    return Scene(None, [deb("ssh", "1", HAS, conf=[CONF], script=script), *others], has=has or {}, **scene)


def scripted(script, mode="0755", **access):
    return first({SSHD: program("sshd", mode, **access)}, script=script)


def alternative(target):
    return first(
        {STRAY: link("/etc/alternatives/a"), "/etc/alternatives": folder(), "/etc/alternatives/a": link(target)}
    )


DIFFERS = f"differs {SSHD}"
# fmt: off
CASES = [
    ("a clean host", first()),
    ("another program", first({SSHD: EVIL}), DIFFERS),
    ("a missing one", first({SSHD: GONE}), DIFFERS),
    ("one that is off its list", first({SSHD: EVIL}, unlists=[SSHD]), DIFFERS),
    ("one on an invented package's",
     first({SSHD: EVIL}, INVENTED, unlists=[SSHD], lists={"invented": [SSHD]}, lacks=UNKNOWN), DIFFERS),
    ("one behind a diversion", first({SSHD: EVIL}, layout=DIVERTED), DIFFERS),
    ("one behind a diversion that sets nothing aside",
     first({SSHD: EVIL, f"{SSHD}.real": GONE}, layout=DIVERTED, unlists=[f"{SSHD}.real"]), DIFFERS),
    ("one that is diverted away", first(layout=DIVERTED), DIFFERS),
    ("a signed package's diversion", first({}, deb("wrapper", "1", {SSHD: program("wrapper")}), layout=DIVERTED)),
    ("a folder that leads where nothing is watched",
     first({"/usr/sbin": link("/tmp/sbin"), "/tmp/sbin": GONE}, layout=Layout(links=(("/usr/sbin", "/tmp/sbin"),))),
     "differs /usr/sbin"),
    ("configuration and missing documentation", first({CONF: text("edited", "0600", group="102"), DOC: GONE})),
    ("configuration that is setuid", first({CONF: text("conf", "4755")}), f"differs {CONF}"),
    ("a package without a manifest", first({SSHD: EVIL}, lacks={"*": "no_source"})),
    ("one that is pending", first({SSHD: EVIL}, lacks={"*": "pending"})),
    ("a folder that is closed", first({"/usr/lib": folder("0750")})),
    ("one that is someone's", first({"/usr/lib": folder(owner="102")}), "differs /usr/lib"),
    *((f"polkit's folder, as user {owner}'s",
       first({RULES: folder("0700", owner)}, deb("a", "1", {RULES: folder()}), layout=POLKIT), *told)
      for owner, *told in [("997",), ("102", f"differs {RULES}")]),
    ("a link in /etc that is a service's",
     first({"/etc/a": link("b")._replace(owner="102")}, deb("a", "1", {"/etc/a": link("b")}))),
    ("one that leads elsewhere", first({"/etc/a": link("c")}, deb("a", "1", {"/etc/a": link("b")})), "differs /etc/a"),

    ("a setuid bit", scripted("", "4755"), DIFFERS),
    ("a program that is someone's", scripted("", owner="1000"), DIFFERS),
    ("a script's setuid bit", scripted("for p in ssh sshd; do chmod u+s \\\n /sbin/$p; done", "4755")),
    ("a script's override",
     scripted(f'G=_ssh\ndpkg-statoverride --add root "${{G}}" 02755 {SSHD}', "2755", group="101")),
    ("with another group", scripted(f"dpkg-statoverride --add root _ssh 2755 {SSHD}", "2755", group="42"), DIFFERS),
    ("with another bit", scripted(f"chmod 2755 {SSHD}", "4755"), DIFFERS),
    ("for more users", scripted(f"chmod 4750 {SSHD} || chmod 755 {SSHD}", "4755"), DIFFERS),
    ("for another file", scripted(f"f=/bin/a; chmod 4755 $f; f={SSHD}; chmod 755 $f", "4755"), DIFFERS),
    ("for many files", scripted("chmod u+s /usr/sbin/*", "4755"), DIFFERS),
    ("in a comment or a message", scripted(f"# chmod 4755 {SSHD}\necho try chmod u+s {SSHD}", "4755"), DIFFERS),
    ("in another package's script",
     first({SSHD: program("sshd", "4755")}, deb("a", "1", script=f"chmod 4755 {SSHD}")), DIFFERS),
    *((f"the capabilities {text_}",
       scripted(f"P=$(dpkg-divert --truename {SSHD})\nif setcap cap_net_raw+ep $P; then :; fi", capabilities=text_),
        *told)
      for text_, *told in [("cap_net_raw=ep",), ("cap_net_raw,cap_setuid=ep", DIFFERS), ("=ep", DIFFERS)]),

    *((f"an unowned {path}", first({path: file}), f"unowned {path}") for path, file in {
        STRAY: text("evil"), "/usr/lib/new/a.so.2": text("evil"), "/usr/lib/python3/a.pth": text("evil"),
        "/usr/share/doc/a": EVIL, "/opt/a/c": EVIL, "/usr/sbin/auditd": link(SSHD)}.items()),
    ("one that a package is said to have", first({STRAY: EVIL}, lists={"ssh": [STRAY]}), f"unlisted {STRAY}"),
    ("the host's own",
     first({"/usr/local/bin/a": EVIL, "/opt/own/a": EVIL, "/etc/a": EVIL, "/usr/lib/index": text("")})),
    ("a library's short name", first({"/usr/lib/a.so.1": link("a.so.1.2")})),
    ("an alternative", alternative(SSHD)),
    ("one that leads elsewhere", alternative("/tmp/evil"), f"unowned {STRAY}"),
    ("one whose second link is newly watched",
     alternative("/tmp/evil")._replace(newly_watched=["/etc/alternatives/a"]), f"unowned {STRAY}"),
    ("one that was watched before", alternative("/tmp/evil")._replace(newly_watched=[CONF])),
    ("one that leads to configuration", alternative(CONF), f"unowned {STRAY}"),
    ("one that leads in a circle", alternative(STRAY), f"unowned {STRAY}"),
    ("a preload file", first({"/etc/ld.so.preload": text("evil")}), "preload /etc/ld.so.preload"),
    ("one that an invented package lists",
     first({"/etc/ld.so.preload": text("evil")}, INVENTED, lists={"invented": ["/etc/ld.so.preload"]}, lacks=UNKNOWN),
     "preload /etc/ld.so.preload"),
]
# fmt: on


@each_of(CASES)
def test_a_first_scan_tells_exactly_what_no_package_explains(scene, told):
    assert scene.told() == told
