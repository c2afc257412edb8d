"""Where in a text there may be secrets. Comments count like the rest.

A user writes some of these files, so no expression here may take more than linear time.
"""

import re
from collections.abc import Iterator
from functools import partial

from tamperline_agent.scan.lines.secret_words import (
    PATH,
    announces_secret,
    is_no_secret,
    is_random,
    may_be_password,
)

Span = tuple[int, int]

_compiled = partial(re.compile, flags=re.ASCII | re.MULTILINE)
# As a shell takes it. A quote that nothing closes ends it, if that is at its end.
_WORD = r"""(?:"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|\\.|[^\s"']|["'](?=\w))++"""
_VALUE, _REST = _compiled(_WORD), _compiled(r"[^\r\n]*+")
_UP_TO = {quote: _compiled(rf"(?:[^{quote}\\\n]|\\.)*+") for quote in "\"'"}
_CONTINUATION = _compiled(r"(?P<in_word>(?<=\w)\\\n(?=\w))|\\\r?\n[ \t]*+#*+")
_NAME = _compiled(
    r"""(?<![\w.-])([\w.-]++)(?:\\?["']\]?(?=[ \t]*+[=:]))?([ \t]*+(?:=>|[:+]?=|:(?!:))[ \t]*+|[ \t]++)"""
)
_FIRST_WORD = _compiled(r"^[ \t#;/]*+(?:(?:export|set)[ \t]++)?")
_COMMAND = _compiled(r""""?(?:\$\(|`)(?P<prints>(?:echo|printf) (?:-\w++ )?)?""")
_LINE_END = _compiled(r"[ \t\r;]*+$")
_URL = _compiled(
    r"""://(?:(?P<user>(?:[^\s/@]*+@)*[^\s/@]*+|[^\s/:@]*+:(?![0-9]*+/)[^\s@]{1,200}+)@)?"""
    r"""(?P<host>[^\s/?"'<>|;`]*+)(?P<rest>(?:(?!://)[^\s"'<>|;`])*+)"""
)
# Whoever knows such an address can use it.
_HOOK_HOST = _compiled(r"hook|\bping\b|ntfy|cronitor|nosnch|healthcheck|heartbeat|uptime")
_HOOK_PATH = _compiled(r"/(?:\w*hooks?\w{0,2}|ping|push|heartbeats?|check-?ins?|trigger|notify|token|key)/|/bot(?=\d)")

# Programs, and those of their options that take a secret.
_OPTIONS = {
    r"mysql\w*|mariadb[\w-]*|mariabackup|xtrabackup|innobackupex|7z[ar]?|rar|unrar": r"-p(?=\S)",
    r"mysqladmin|mariadb-admin": r"password[ \t]++",
    r"sshpass|mongo\w*|mydumper|user(?:add|mod)|group(?:add|mod)|login|cqlsh|ncftp\w*|rabbitmqadmin": r"-p[ \t]*+",
    r"curl": r"(?:-[a-zA-Z]{0,8}[uUE]|--(?:proxy-)?user|--cert)[ \t=]*+(?=[^\s:]{0,99}:)|(?:-b|--oauth2-bearer)[ \t]++",
    r"redis-cli|valkey-cli|http|https": r"-a[ \t]*+",
    r"ldap\w+|slappasswd|adcli": r"-[ws][ \t]*+(?!sub\b|base\b|one\b)",
    r"ipmitool|zip|unzip|sqlcmd|bcp|isql|tsql|mosquitto_\w+|check_\w+": r"-P[ \t]*+",
    r"smb\w+|rpcclient|net|samba-tool": r"(?:-U|--user)[ \t=]*+[^\s%]{0,99}%",
    r"openssl|ccrypt|mcrypt": r"-(?:k|K|hmac)[ \t]++",
    r"snmp\w+|check_snmp": r"-[cCAX][ \t]*+",
    r"lftp": r"-u[ \t]*+[^\s,]{0,99},",
    r"swaks|sendemail": r"-(?:ap|xp)[ \t]++",
    r"sqlplus|rman|expdp|impdp": r"\w++/",
    r"htpasswd": r"-\w{0,8}b\w*+(?:[ \t]++\S++){2}[ \t]++",
    r"rabbitmqctl": r"(?:add_user|change_password)[ \t]++\S++[ \t]++",
    r"redis-cli|vault": r"(?:AUTH|auth|login|unseal)[ \t]++(?!-)",
}
_PROGRAMS = [
    (_compiled(rf"(?<![\w-])(?i:{programs})(?![\w/:-]).*+"), _compiled(rf"(?<![^\s\"'])(?:{option})(?P<value>{_WORD})"))
    for programs, option in _OPTIONS.items()
]
_READS_SECRET = _compiled(
    r"(?:\||<<).{0,200}?(?:passwd|sudo -\w{0,4}S|kinit|cryptsetup|-stdin|passphrase-fd|pass stdin|realm |login)"
    r"|(?:passwd|sudo -\w{0,4}S|kinit|cryptsetup|-stdin|passphrase-fd).{0,200}?<<<|> ?\S{0,99}(?:pass|secret|token)"
)
_PRINTED = _compiled(rf"(?:\b(?:echo|printf)[ \t]++(?:(?:-\w++|['\"]?%s\S*+)[ \t]++)?|<<<[ \t]*+)(?P<value>{_WORD})")
_BY_FORM = [
    _compiled(each)
    for each in (
        r"\bSetCredential\w*+[ \t]*+=[^:\n]{0,255}+:(?P<value>[^\r\n]++)",
        r"^[# \t]*+[\w.$+-]++:(?![x*!]*+:)(?P<value>[^\s:]++):[0-9]*+:",  # a hash in passwd, or in group
        r"(?P<value>\$(?:[156y7]|2[abxy]|gy|apr1|sha1|md5|argon2\w++)\$[\w./=,+]++\$[\w./$=,+]*+|\{S?(?:SHA|MD5)\d*+\}\S++)",
        r"(?<![\w.*-])[\w.*-]++:(?:[0-9]{4,5}|\*):[\w*-]++:[\w*-]++:(?P<value>[^\s\"']++)",  # as in .pgpass
        r"(?<![\w/:.-])[\w.-]++:(?P<value>[^\s/:@\"']++)@(?:tcp\(|[\w-]++[.:/])",  # an address without its scheme
        r"\b(?:Bearer|bearer|Basic(?= \w*+[=\"']))[ \t]++(?P<value>[\w.~+/=-]{6,}+)",
        rf"\b(?i:identified[ \t]++(?:with \w++ )?by|login[ \t]++\S++[ \t]++password)[ \t]++(?P<value>{_WORD})",
        r"(?<![\w-])(?P<value>(?:[sr]k[_-](?:live|test|proj)|gh[pousr]|github_pat|glpat|xox[a-z]|hvs)[_.-][\w.-]{8,}+)",
        r"(?<![\w-])(?P<value>eyJ[\w-]{8,}+\.[\w.-]++|A[KS]IA[A-Z0-9]{16})",
    )
]
_ARMOUR = _compiled(r"BEGIN [A-Z0-9 ]{1,40}+-{4,5}((?:(?!----)[\s\S])*+)")
_IN_ARMOUR = _compiled(r"(?<![\w+/=])(?:[\w+/=]{16,}+|[\w+/=]++(?=[\s\\#\"']*+\Z|\r?\n[ #]*+=))")
_AFTER_P = _compiled(rf"(?<!\S)-[pP][ \t]*+(?P<value>{_WORD})")
_TOKEN = _compiled(r"(?<![\w+/-])[\w+/-]{8,}+={0,2}")
_PATH = _compiled(PATH)
_STRONG_PASSWORD = _compiled(r"(?<![^\s\"'=:])[\w!#%^&*@?+-]{8,}+(?![^\s\"',;])")


def spans(text: str) -> Iterator[Span]:
    """In no order. They may overlap, and may go on over a continued line."""
    text = _CONTINUATION.sub(lambda found: ("_" if found["in_word"] else " ") * len(found[0]), text)
    for find in (_after_names, _in_addresses, _in_commands, _by_form):
        yield from find(text)


def _after_names(text: str) -> Iterator[Span]:
    """PASSWORD=x, --password x, "token": "x", X-Api-Key: x, bindpw x, and the like."""
    first_words, done = {each.end() for each in _FIRST_WORD.finditer(text)}, 0
    is_script = text.startswith("#!")
    for found in _NAME.finditer(text):
        name, sign, start = found[1], found[2].strip(), found.end()
        is_secret = announces_secret(name)
        is_variable = is_secret is None and sign == "=" and name.isupper()
        if start <= done or not (is_secret or is_variable):
            continue
        if command := _COMMAND.match(text, start):
            if not (is_secret and command["prints"]):
                continue
            start = command.end()
        if not (word := _VALUE.match(text, start, start + 200 if is_variable else len(text))):
            continue
        value, end, is_first = _bare(word[0]), word.end(), found.start() in first_words
        if is_variable or not (
            sign or name[0] == "-" or word[0][0] in "\"'" or (is_first and _LINE_END.match(text, end))
        ):
            if may_be_password(value.rstrip(".,")):
                yield start, end
        elif value.startswith(("http://", "https://")):
            yield start + len("/".join(word[0].split("/", 3)[:3])) + 1, end
        elif not (is_no_secret(value) and not word[0].startswith("'$")) and not (value[:1] == "-" and not sign):
            yield start, max(end, _end_of_phrase(text, found, is_whole_line=is_first and not is_script))
        done = done if is_variable else end


def _end_of_phrase(text: str, name: re.Match[str], *, is_whole_line: bool) -> int:
    """A value may have spaces in "NAME=a b", in a header, and where a line holds nothing else."""
    before, sign = text[max(0, name.start() - 4) : name.start()], name[2].strip()
    is_quoted = before[-1:] in _UP_TO and name.end(1) == name.start(2) and not before.endswith("c ", 0, -1)
    rest = _UP_TO[before[-1]] if is_quoted else _REST if is_whole_line and sign else None
    found = rest and rest.match(text, name.end())
    return found.end() if found else 0


def _in_addresses(text: str) -> Iterator[Span]:
    """The host always stays."""
    for url in _URL.finditer(text):
        if url["user"] and (":" in url["user"] or text.endswith(("http", "https"), 0, url.start())):
            yield url.span("user")
        start, end = url.span("rest")
        if _HOOK_HOST.search(url["host"]):
            yield start + 1, end
        elif hook := _HOOK_PATH.search(text, start, end):
            yield hook.end(), end
        for part in re.finditer(r"(?<==)[^&]++|(?<=/)[^/?]{12,}+(?=/)", url["rest"]):
            if may_be_password(part[0]) and (url["rest"][part.start() - 1] == "=" or part[0].isalnum()):
                yield start + part.start(), start + part.end()


def _in_commands(text: str) -> Iterator[Span]:
    for program, option in _PROGRAMS:
        for line in program.finditer(text):
            yield from _values(option.finditer(text, *line.span()))
    for line in re.finditer(r"^.*(?:echo|printf|<<<).*+", text, re.MULTILINE):
        if _READS_SECRET.search(line[0][:2000]):
            yield from _values(_PRINTED.finditer(text, *line.span()))
    yield from _values(each for each in _AFTER_P.finditer(text) if may_be_password(_bare(each["value"])))


def _by_form(text: str) -> Iterator[Span]:
    for form in _BY_FORM:
        yield from _values(form.finditer(text))
    for block in _ARMOUR.finditer(text):
        yield from (each.span() for each in _IN_ARMOUR.finditer(text, *block.span(1)))
    for word in _STRONG_PASSWORD.finditer(text):
        if all(re.search(each, word[0]) for each in ("[a-z]", "[A-Z]", "[0-9]", "[!#^&*@]")):
            yield word.span()
    for token in _TOKEN.finditer(text):
        start = token.start()
        if text.endswith("UUID=", 0, start) or token[0].startswith("/dev/disk/"):
            continue
        if _PATH.match(token[0]) or text.endswith((".", ":"), 0, start):  # a path or an address keeps its other names
            yield from ((start + at, start + to) for at, to in _random_names(token[0]))
        elif is_random(token[0].rstrip("=")) or any(_random_names(token[0])):
            yield token.span()


def _random_names(path: str) -> Iterator[Span]:
    return (each.span() for each in re.finditer(r"[^/]++", path) if is_random(each[0].rstrip("=")))


def _values(found: Iterator[re.Match[str]]) -> Iterator[Span]:
    for each in found:
        value, command = each["value"], _COMMAND.match(each["value"])
        if not (command and not command["prints"]) and (value.startswith("'$") or not is_no_secret(_bare(value))):
            yield each.span("value")


def _bare(word: str) -> str:
    return word.rstrip(";,)").strip("\"'")
