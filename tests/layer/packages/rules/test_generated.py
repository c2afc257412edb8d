"""The table of what scripts generate: each rule excuses its case, and nothing near it."""

import pytest

from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.rules import generated
from tests.layer.packages.rules.scenes import GONE, Scene, deb, each_of, folder, link, program, rpm, text

X, OLD, NEW, EVIL = text("x"), text("old"), text("new"), text("evil")
CERT, PEM, HASH = "/usr/share/ca-certificates/a.crt", "/etc/ssl/certs/a.pem", "/etc/ssl/certs/0123abcd.0"
UNIT, WANTS, ALIAS = (
    "/lib/systemd/system/p.service",
    "/etc/systemd/system/a.target.wants",
    "/etc/systemd/system/q.service",
)
ENABLE, CHOOSE = "deb-systemd-helper enable 'p.service'", "update-alternatives --install /bin/ed editor /usr/bin/p 1"
CHOICE = {"/etc/alternatives/editor": link("/usr/bin/p"), "/bin/ed": link("/etc/alternatives/editor")}
TEMPLATE, COPY, UCF = "/usr/share/p/p.ini", "/etc/x/p.ini", "for n in p q; do ucf $t /etc/x/${n}.ini; done"
MODULE, OWN, SHIM = "/etc/php/8/cli/conf.d/20-gd.ini", {"/etc/a.d/b/shipped": X}, "/usr/lib/shim/shimx64.efi.signed"
KERNEL, INITRD = {"/boot/vmlinuz-6": X}, "/boot/initrd.img-6"


def comes(ships, makes, script="", **scene):
    """The new version has more files, and its scripts make some."""
    return Scene([deb("p", "1", {})], [deb("p", "2", ships, script=script)], has=makes, **scene)


def goes(shipped, made, **scene):
    return Scene([deb("p", "1", shipped)], [deb("p", "2", {})], had=made, **scene)


def stays(ships, had, has, script="", **scene):
    old, new = (deb("p", version, ships | {"/usr/bin/v": text(version)}, script=script) for version in "12")
    return Scene([old], [new], had=had, has=has, **scene)


def rebuilds(cause, path, script="", **scene):
    return stays({cause: X}, {path: OLD}, {path: NEW}, script, **scene)


def changes(path, had, has, script="", conf=()):
    old, new = (deb("p", n, {path: file}, script=script, conf=conf) for n, file in (("1", OLD), ("2", NEW)))
    return Scene([old], [new], had=had, has=has)


def beside_edited(suffix, file):
    return changes("/etc/p", {"/etc/p": X}, {"/etc/p": X, f"/etc/p.{suffix}": file}, conf=["/etc/p"])


def installs(name, ships, makes, script="", **scene):
    return Scene([], [deb(name, "1", ships, script=script)], has=makes, **scene)


def purges(made, **scene):
    """Its unit has gone before."""
    keeps = {"/lib/systemd/system": folder(), UNIT: GONE} | scene.pop("keeps", {})
    return Scene([deb("p", "1", {UNIT: X, "/etc/p": X})], [], had=made, keeps=keeps, **scene)


def ghost(file, **more):
    return Scene(*([rpm("p", version, ghosts=["/etc/g"], **more)] for version in "12"), has={"/etc/g": file})


# fmt: off
EXCUSED = [
    ("a new certificate", comes({CERT: X}, {PEM: link(CERT), HASH: link("a.pem")})),
    ("one that goes", goes({CERT: X}, {PEM: link(CERT), HASH: link("a.pem")})),
    ("one that gets another number",
     stays({CERT: X}, {"/etc/ssl/certs/0123abcd.1": link("a.pem")}, {HASH: link("a.pem")}, keeps={PEM: link(CERT)})),
    ("the bundle", rebuilds(CERT, "/etc/ssl/certs/ca-certificates.crt")),
    ("Java's bundle", rebuilds("/x", "/etc/ssl/certs/java/cacerts", "dpkg-trigger update-ca-certificates-java")),
    ("an init script", comes({"/etc/init.d/p": X}, {"/etc/rc2.d/S01p": link("../init.d/p")})),
    ("a unit", comes({UNIT: X}, {WANTS: folder(), f"{WANTS}/p.service": link(UNIT), ALIAS: link(UNIT)}, ENABLE)),
    ("one that goes", goes({UNIT: X}, {f"{WANTS}/p.service": link(UNIT)})),
    ("and is masked", goes({UNIT: X}, {}, has={"/etc/systemd/system/p.service": link("/dev/null")})),
    ("a module", comes({"/etc/w/mods-available/m": X}, {"/etc/w/mods-enabled/m": link("../mods-available/m")})),
    ("a profile", comes({"/etc/apparmor.d/p": X}, {"/etc/apparmor.d/local/p": text("")})),
    ("an alternative", comes({"/usr/bin/p": X}, CHOICE, CHOOSE)),
    ("one that goes", goes({"/usr/bin/p": X}, CHOICE)),
    ("a manual", stays({"/usr/share/man/p.gz": X}, {}, {"/etc/alternatives/e.gz": link("/usr/share/man/p.gz")})),
    (".dpkg-dist", beside_edited("dpkg-dist", NEW)),
    ("a filled-in .ucf-dist", changes(TEMPLATE, {}, {"/etc/p/p.ini.ucf-dist": EVIL}, "ucf $t /etc/p/p.ini")),
    (".dpkg-old", changes("/etc/p", {}, {"/etc/p.dpkg-old": OLD})),
    ("a copy of a template", changes(TEMPLATE, {COPY: OLD}, {COPY: NEW}, UCF)),
    ("one in /usr", changes(TEMPLATE, {"/usr/p.active": OLD}, {"/usr/p.active": NEW}, "cp $t /usr/p.active")),
    ("a file in a new folder of its own", comes(OWN, {"/etc/a.d/b/made": NEW}, "cat > /etc/a.d/b/made")),
    ("the fallback boot loader", changes(SHIM, {}, {"/boot/efi/EFI/BOOT/BOOTX64.EFI": NEW})),
    ("a new kernel's", comes(KERNEL, {
        INITRD: X, "/boot/initramfs-6.img": X, f"/boot/loader/entries/{'0' * 32}-6.conf": X,
        "/lib/modules/6/modules.dep.bin": X, "/boot/vmlinuz": link("vmlinuz-6"), "/boot/grub/grub.cfg": X})),
    ("an old kernel's", goes(KERNEL, {INITRD: X})),
    ("its indexes, at a later purge", goes({"/lib/modules/6": folder()}, {"/lib/modules/6/modules.dep": X})),
    ("an initrd that is triggered", rebuilds("/x", INITRD, "update-initramfs -u", keeps=KERNEL)),
    ("grub", changes("/usr/lib/grub/pc/a.mod", {}, {"/boot/grub/pc/a.mod": NEW, "/boot/grub/pc/core.img": X})),
    *((path, rebuilds(cause, path)) for cause, path in {
        "/lib/udev/hwdb.d/a": "/usr/lib/udev/hwdb.bin",
        "/usr/lib/a.so.1": "/etc/ld.so.cache",
        "/usr/share/i18n/locales/a": "/usr/lib/locale/locale-archive",
        "/usr/share/debianutils/shells.d/a": "/etc/shells",
        "/usr/share/xml/a": "/etc/xml/catalog",
        "/usr/share/info/a": "/usr/share/info/dir",
        "/usr/share/fonts/a/b": "/usr/share/fonts/a/fonts.dir",
        "/usr/share/icons/a/b": "/usr/share/icons/a/icon-theme.cache",
        "/usr/share/mime/packages/a": "/usr/share/mime/text/a.xml",
        "/usr/share/applications/a": "/usr/share/applications/mimeinfo.cache",
        "/usr/share/glib-2.0/schemas/a": "/usr/share/glib-2.0/schemas/gschemas.compiled",
        "/usr/lib64/gconv/a": "/usr/lib64/gconv/gconv-modules.cache",
        "/usr/lib64/gio/modules/a": "/usr/lib64/gio/modules/giomodule.cache",
        "/usr/lib/jvm/a/lib/server/b": "/usr/lib/jvm/a/lib/server/classes.jsa",
    }.items()),
    ("bytecode", comes({"/usr/a.py": X}, {"/usr/__pycache__": folder(), "/usr/__pycache__/a.cpython-313.pyc": X})),
    ("a folder that a script makes", comes({}, {"/usr/local/p": folder()}, "mkdir /usr/local/p")),
    ("one that rpm makes", Scene([rpm("p", "1")], [rpm("p", "2", {"/opt/p/a": X})], has={"/opt/p": folder()})),
    ("a ghost", ghost(X)),
]
BY_HAND = [
    ("what an installation sets up",
     Scene([], [deb("web-server", "1", {"/etc/web/a": X}, script="touch /etc/tab; ln -s /run/a /etc/a")],
           has={"/etc/web/b": X, "/etc/default/web": X, "/etc/tab": X, "/etc/a": link("/run/a")}),
     "installed web-server"),
    ("a module of PHP", installs("php8-gd", {"/usr/share/gd.ini": X}, {
        "/etc/php/8/mods-available/gd.ini": X, MODULE: link("/etc/php/8/mods-available/gd.ini")}), "installed php8-gd"),
    ("a mask for its init script",
     installs("p", {"/etc/init.d/p": X}, {UNIT: link("/dev/null")}, f"ln -s /dev/null {UNIT}"), "installed p"),
    ("a unit that no script names", installs("p", {UNIT: X}, {f"{WANTS}/p.service": link(UNIT)}), "installed p"),
    ("what a purge clears away", purges({WANTS: folder(), f"{WANTS}/q.service": link(UNIT)}), "removed p"),
]
TOLD = [
    ("a certificate that was distrusted", stays({CERT: X}, {}, {PEM: link(CERT)}), PEM),
    ("one that loses its hash link", stays({CERT: X}, {HASH: link("a.pem")}, {}, keeps={PEM: link(CERT)}), HASH),
    ("another cache", rebuilds("/usr/lib64/gconv/a", "/usr/lib64/gconv/a.cache"), "/usr/lib64/gconv/a.cache"),
    ("a link to a test's certificate", comes({"/usr/t.crt": X}, {PEM: link("/usr/t.crt")}), PEM),
    ("one by a detour", comes({CERT: X}, {PEM: link(f"/tmp/x/../..{CERT}")}), PEM),
    ("a certificate of the intruder's", comes({CERT: X}, {PEM: EVIL, HASH: link("a.pem")}), PEM, HASH),
    ("the bundle beside another package", rebuilds("/x", "/etc/ssl/certs/ca-certificates.crt"),
     "/etc/ssl/certs/ca-certificates.crt"),
    ("a service that was off", stays({UNIT: X}, {}, {ALIAS: link(UNIT)}, ENABLE), ALIAS),
    ("one that is switched off", stays({UNIT: X}, {ALIAS: link(UNIT)}, {}, ENABLE), ALIAS),
    ("one that no script enables", comes({UNIT: X}, {ALIAS: link(UNIT)}), ALIAS),
    ("an alias that hides a unit",
     comes({UNIT: X}, {ALIAS: link(UNIT)}, ENABLE, keeps={"/lib/systemd/system/q.service": X}), ALIAS),
    ("a masked service", stays({UNIT: X}, {}, {"/etc/systemd/system/p.service": link("/dev/null")}),
     "/etc/systemd/system/p.service"),
    ("an rc link to a shell", comes({"/bin/p": X}, {"/etc/rc2.d/S01p": link("/bin/p")}), "/etc/rc2.d/S01p"),
    ("an alternative to an old file", stays({"/usr/bin/p": X}, {}, CHOICE, CHOOSE), "/etc/alternatives/editor"),
    ("one to another new file",
     comes({"/usr/bin/true": X}, {"/etc/alternatives/editor": link("/usr/bin/true")}, CHOOSE),
     "/etc/alternatives/editor"),
    ("one under another name", comes({"/usr/bin/p": X}, CHOICE | {"/usr/sbin/ls": CHOICE["/bin/ed"]}, CHOOSE),
     "/usr/sbin/ls"),
    ("a .dpkg-dist that is not as shipped", beside_edited("dpkg-dist", EVIL), "/etc/p.dpkg-dist"),
    *((f"{path}, by {script}", changes(TEMPLATE, {}, {f"{path}.ucf-dist": file}, script), f"{path}.ucf-dist")
      for path, file, script in (("/etc/p.d/a", EVIL, "ucf $t /etc/p.d/a"), ("/etc/a", EVIL, "ucf $t /etc/b"),
                                 ("/etc/a", EVIL, "cp $t /etc/a"), ("/etc/a", text("x", "0755"), "ucf $t /etc/a"))),
    ("a .dpkg-old that never was", beside_edited("dpkg-old", EVIL), "/etc/p.dpkg-old"),
    ("one that all may read", changes("/etc/p", {"/etc/p": text("old", "0600")}, {"/etc/p.dpkg-old": OLD}),
     "/etc/p.dpkg-old"),
    ("one of a program", changes("/bin/p", {}, {"/bin/p.dpkg-old": OLD}), "/bin/p.dpkg-old"),
    ("an old kernel under a new name", goes(KERNEL, {}, has={"/boot/vmlinuz-9": X}), "/boot/vmlinuz-9"),
    ("a copy that is not the template", changes(TEMPLATE, {COPY: OLD}, {COPY: EVIL}, UCF), COPY),
    ("an edited copy that becomes stock", changes(TEMPLATE, {COPY: X}, {COPY: NEW}, UCF), COPY),
    ("a copy that no script names", changes(TEMPLATE, {COPY: OLD}, {COPY: NEW}), COPY),
    ("two that vouch for each other",
     changes(TEMPLATE, {COPY: OLD, "/etc/x/q.ini": OLD}, {COPY: EVIL, "/etc/x/q.ini": EVIL}, UCF), COPY,
      "/etc/x/q.ini"),
    *((path, changes(TEMPLATE, {path: OLD}, {path: NEW}, f"cp $t {path}"), path)
      for path in ("/etc/passwd", "/etc/sudoers", "/etc/sudoers.d/p", "/etc/ld.so.preload",
       "/etc/ssh/authorized_keys/a")),
    ("an initrd without a cause", rebuilds("/x", INITRD, keeps=KERNEL), INITRD),
    ("one without a kernel", comes(KERNEL, {"/boot/initrd.img-7": X}, "update-initramfs"), "/boot/initrd.img-7"),
    *((f"one with {file[1:5]}", comes(KERNEL, {INITRD: file}), INITRD)
      for file in (text("x", "4644"), text("x", "0646"), program("x"), text("x", owner="1000"), link("/tmp/x"))),
    ("a module among the indexes", comes(KERNEL, {"/lib/modules/6/modules.ko": X}), "/lib/modules/6/modules.ko"),
    ("a fallback boot loader that is not signed", changes(SHIM, {}, {"/boot/efi/EFI/BOOT/BOOTX64.EFI": EVIL}),
     "/boot/efi/EFI/BOOT/BOOTX64.EFI"),
    ("a file in a folder that was there",
     comes(OWN, {"/etc/a.d/b/made": NEW}, "rm /etc/a.d/b/made", keeps={"/etc/a.d/b": folder()}), "/etc/a.d/b/made"),
    ("a module of PHP that is not as shipped",
     installs("php8-gd", {"/usr/share/gd.ini": X}, {"/etc/php/8/mods-available/gd.ini": EVIL, MODULE: link("/tmp/x")}),
     MODULE, "/etc/php/8/mods-available/gd.ini"),
    ("a service that is switched off beside a purge",
     purges({ALIAS: link("/lib/systemd/system/q.service")}, keeps={"/lib/systemd/system/q.service": X}), ALIAS),
    ("a ghost that is a program", ghost(program("x")), "/etc/g"),
    ("one that is configuration", ghost(X, conf=["/etc/g"]), "/etc/g"),
    ("new configuration beside an upgrade", Scene([deb("web", "1")], [deb("web", "2")], has={"/etc/web.conf": X}),
     "/etc/web.conf"),
]
# fmt: on
CASES = EXCUSED + BY_HAND + TOLD


def made(scene):
    """Each path that the scripts changed, as it was and as it is."""
    for path in sorted({*scene.had, *scene.has}):
        was, now = (each.get(path, GONE)._replace(path=path) for each in (scene.had, scene.has))
        if was != now:
            yield was, now


@each_of(EXCUSED + BY_HAND)
def test_the_agent_holds_back_what_a_rule_explains_and_the_verdict_calls_it_generated(scene, told):
    shipped = {
        path for each in (*scene.old, *scene.new) for path in (*(file.path for file in each.files), *each.ghosts)
    }
    (package, *_) = *scene.new, *scene.old
    cause = generated.Cause(package.package.name, shipped, package.scripts["postinst"])

    (outcome,) = scene.verdict().outcomes

    assert scene.told() == told
    assert list(outcome.generated) == [now.path for _, now in made(scene)]
    assert all(generated.is_candidate(was, now, [cause]) for was, now in made(scene) if now.path not in shipped)


@pytest.mark.parametrize("lacks", [{"*": "pending"}, {"p 1": "pending"}, {"*": "no_source"}])
def test_what_is_generated_is_never_told_by_itself_for_want_of_a_manifest(lacks):
    assert [rule for rule, scene in EXCUSED if scene._replace(lacks=lacks).verdict().differences] == []


@each_of(TOLD)
def test_what_only_resembles_a_rule_is_told(scene, told):
    assert [each.path for each in scene.verdict().differences] == told


def test_each_rule_has_a_case():
    used = {
        rule for _, scene, *_ in EXCUSED + BY_HAND for sides in made(scene) for rule, _ in generated.matching(*sides)
    }

    assert [rule.path for rule in generated.RULES if rule not in used] == []


@pytest.mark.parametrize("path", ["/etc/cron.d/job", "/usr/bin/evil", "/etc/passwd", "/etc/systemd/system/a.service"])
def test_the_agent_holds_back_nothing_else(path):
    cause = generated.Cause("cron", {"/etc/cron.d", "/usr/bin", "/usr/bin/p", UNIT}, f"{ENABLE}; grep a /etc/passwd")

    assert not generated.is_candidate(File(path, ABSENT), X._replace(path=path), [cause])
