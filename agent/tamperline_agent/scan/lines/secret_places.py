"""Where in a text there may be secrets. Comments count like the rest.

A user writes some of these files, so no expression here may take more than linear time.
"""

import re
from collections.abc import Iterator
from functools import partial

from tamperline_agent.scan.lines.secret_words import PATH, announces_secret, is_no_secret, is_random, may_be_password

Span = tuple[int, int]

_compiled = partial(re.compile, flags=re.ASCII | re.MULTILINE)
# A word as a shell takes it, with its quotes.
_WORD = r"""(?:"(?:[^"\\\n]++|\\.)*+"|'[^'\n]*+'|\\.?|[^\s"'\\]++|["'](?=\w))++"""
_VALUE, _REST = _compiled(_WORD), _compiled(r"[^\r\n]*+")
_UP_TO = {quote: _compiled(rf"(?:[^{quote}\\\n]|\\.)*+") for quote in "\"'"}
_CONTINUATION = _compiled(r"(?P<in_word>(?<=\w)\\\n(?=\w))|\\\r?\n(?:[#;].*+(?<!\\)\n(?=[ \t]))?[ \t]*+#*+")
_NAME = _compiled(
    r"""(?<![\w.-])([\w.-]++)(?:\\?["']\]?(?=[ \t]*+[=:]|[ \t,]++["']),?)?"""  # perhaps in quotes
    r"""([ \t]*+(?:=>|[:+]?=|:(?!:))[ \t]*+|[ \t]++)"""
)
_FIRST_WORD = _compiled(r"^[ \t#;/]*+(?:(?:export|set)[ \t]++)?")
_COMMAND = _compiled(r""""?(?:\$\(|`)(?P<prints>(?:echo|printf) (?:-\w++ )?)?""")
_SITE = _compiled(r"""["']?https?://[\w.:-]*+(?:/|(?![^\s"']))""")
_ENOUGH_TO_JUDGE = 100  # characters of a value
_LINE_END = _compiled(r"[ \t\r;]*+$")
_URL = _compiled(
    r"""://(?:(?![\w-]++\.[\w.-]++[?#])(?P<user>(?:[^\s/@]*+@)*[^\s/@]*+|[^\s/:@]*+:(?![0-9]*+/)[^\s@]{1,200}+)@)?"""
    r"""(?P<host>[^\s/?"'<>|;`]*+)(?P<rest>(?:(?!://)[^\s"'<>|;`])*+)"""
)
# Whoever knows such an address can use it.
_HOOK_HOST = _compiled(r"hook|\bping\b|ntfy|cronitor|nosnch|healthcheck|heartbeat|uptime")
_HOOK_PATH = _compiled(
    r"/(?:\w*hooks?\w{0,2}|ping|push|heartbeats?|check-?ins?|trigger|notify|update|token|key)/|/bot(?=\d)|[?&]p="
)

# Programs, and those of their options that take a secret.
_OPTIONS = {
    r"mysql\w*|mariadb[\w-]*|mariabackup|xtrabackup|innobackupex|7z[ar]?|rar|unrar": r"-p(?=\S)",
    r"mysqladmin|mariadb-admin": r"password[ \t]++",
    r"sshpass|mongo\w*|mydumper|user(?:add|mod)|group(?:add|mod)|login|cqlsh|ncftp\w*|rabbitmqadmin": r"-p[ \t]*+",
    r"curl": r"(?:-[a-zA-Z]{0,8}[uUE]|--(?:proxy-)?user|--cert)[ \t=]*+(?=[^\s:]{0,99}:|[\"'])"
    r"|(?:-b|--oauth2-bearer)[ \t]++",
    r"redis-cli|valkey-cli|http|https": r"-a[ \t]*+",
    r"ldap\w+|slappasswd|adcli": r"-[ws][ \t]*+(?!sub\b|base\b|one\b)",
    r"ipmitool|zip|unzip|sqlcmd|bcp|isql|tsql|mosquitto_\w+|check_\w+": r"-P[ \t]*+",
    r"smb\w+|rpcclient|net|samba-tool|cifs": r"(?:-U|--user|\S{0,99}user(?:name)?=)[ \t=]*+[^\s%]{0,99}%",
    r"send": r"send[ \t]++(?:-- )?(?=\\?[\"'])",
    r"\w{0,4}freerdp": r"/p:",
    r"openssl|ccrypt|mcrypt": r"-(?:k|K|hmac)[ \t]++",
    r"snmp\w+|check_snmp": r"-[cCAX][ \t]*+",
    r"lftp": r"-u[ \t]*+[^\s,]{0,99},",
    r"swaks|sende?mail": r"-(?:ap|xp)[ \t]*+",
    r"sqlplus|rman|expdp|impdp": r"\w++/",
    r"htpasswd": r"-\w{0,8}b\w*+(?:[ \t]++\S++){2}[ \t]++",
    r"rabbitmqctl": r"(?:add_user|change_password)[ \t]++\S++[ \t]++",
    r"redis-cli|vault": r"(?:AUTH|auth|login|unseal)[ \t]++(?!-)",
}
_ARGUMENTS = r"""(?:"[^"\n]*+"|'[^'\n]*+'|(?! (?:&&|\|\|?) ).)*+"""  # up to the next command
_PROGRAMS = [
    (
        _compiled(rf"(?<![\w-])(?i:{programs})(?![\w/:-]){_ARGUMENTS}"),
        _compiled(rf"(?<![^\s\"'])(?:{option})(?P<value>{_WORD})"),
    )
    for programs, option in _OPTIONS.items()
]
_READS_SECRET = _compiled(
    r"(?:\||<<).{0,200}?"
    r"(?:(?<!/etc/)passwd|sudo -\w{0,4}S|kinit|cryptsetup|-stdin|passphrase-fd|pass stdin|realm |login)"
    r"|(?:passwd|sudo -\w{0,4}S|kinit|cryptsetup|-stdin|passphrase-fd).{0,200}?<<<"
    r"|> ?\S{0,99}(?:(?<!/etc/)pass|secret|token)|(?i:(?:pass|secret|token|key)[\w-]{0,8}(?:command|cmd))"
)
_PRINTED = _compiled(rf"(?:\b(?:echo|printf)[ \t]++(?:(?:-\w++|['\"]?%s\S*+)[ \t]++)?|<<<[ \t]*+)(?P<value>{_WORD})")
_BY_FORM = [
    _compiled(each)
    for each in (
        r"\b(?:SetCredential\w*+[ \t]*+=[^:\n]{0,255}+:|StandardInput(?:Text|Data)[ \t]*+=)(?P<value>[^\r\n]++)",
        r"^[# \t]*+(?:[\w.-]++:(?!/)|user[ \t]++\S++[ \t]++)(?P<value>[^\s:]++)\r?$",  # for chpasswd, or ftp
        r"\b(?i:pass(?:word|phrase)?|pw|secret|token)"  # at the end of a sentence
        r"(?: is:?| for [\w .-]{1,40}?(?::| is)|(?<=[ #]pw)|(?<=phrase)) (?P<value>\S++)[ \t\r]*+$",
        r"(?<!\S)--user[ =](?P<user>[a-z][\w.-]*+):(?!(?P=user)\b)(?P<value>[^\s\"']++)",
        rf"(?<!\S)(?:-[uU]|--user(?:name)?)[ \t=]*+[^\s-]\S{{0,99}}+"  # -p after a user, for any program
        rf"[ \t]++-[pP][ \t]*+(?![0-9]{{1,5}}+[\s:])(?P<value>{_WORD})",
        r"^[# \t]*+\w[\w.$-]*+:(?![x*!]*+:)(?P<value>[^\s:]++):[0-9]*+:",  # a hash in passwd, or in group
        r"(?<![^\s\"'])[a-z_][\w.-]*+:(?![x*!]*+:)(?P<value>[^\s:]++):[0-9]++:[0-9]++:",  # on its way there
        r"(?::(?:thin|oci):\w++/|\"PASS )(?P<value>[^\s@\"]++)",  # for Oracle, and for an FTP proxy
        r"(?P<value>\$(?:[156y7]|2[abxy]|gy|apr1|sha1|md5|argon2\w++)\$[\w./=,+]++\$[\w./$=,+]*+)",  # crypt
        r"(?P<value>\{S?(?:SHA|MD5)\d*+\}\S++)",
        r"(?<![\w.*:-])[\w.*-]++:(?:[0-9]{4,5}|\*):(?![0-9])[\w*-]++:[\w*-]++:(?P<value>[^\s\"']++)",  # as in .pgpass
        r"(?<![\w:.-])(?<!\w/)[\w.-]++:(?P<value>[^\s/:@\"']++)@(?:tcp\(|[\w-]++[.:/])",  # an address with no scheme
        r"\b(?:Bearer|bearer|Basic(?= \w*+[=\"']))[ \t]++(?P<value>[\w.~+/=-]{6,}+)",
        rf"\b(?i:identified[ \t]++(?:with \w++ )?by(?= ?\\?['\"])|login[ \t]++\S++[ \t]++password)"
        rf"[ \t]++(?P<value>{_WORD})",
        r"(?<![\w-])(?P<value>(?:[sr]k[_-](?:live|test|proj)|gh[pousr]|github_pat|glpat|xox[a-z]|hvs)[_.-][\w.-]{8,}+)",
        r"(?<![\w-])(?P<value>eyJ[\w-]{8,}+\.[\w.-]++|A[KS]IA[A-Z0-9]{16})",
    )
]
_ARMOUR = _compiled(r"BEGIN [A-Z0-9 ]{1,40}+-{4,5}((?:(?!----)[\s\S])*+)")
_IN_ARMOUR = _compiled(r"(?<![\w+/=])(?:[\w+/=]{16,}+|[\w+/=]++(?=[\s\\#\"']*+\Z|\r?\n[ #]*+=))")
# Where a word that may be a password is taken for one: after an option that may take anything, or a hint in a comment.
_AFTER_OPTION = _compiled(
    r"""(?<!\S)(?:-[pP]|(?P<option>-[abcktwxyAKSW]|--?[\w-]{2,}+)[ \t=]++)[ \t"']*+(?:\w++:)?(?=([^\s"']{1,99}))"""
)
_HINT = _compiled(r"^[^#\n]*+#.*?\b(?i:pass(?:word|wd|phrase)?|pwd?|secret|token|login|credentials?)\b(.*+)")
_TOKEN = _compiled(r"(?<![\w+/-])[\w+/-]{8,}+(?:={1,2}+(?![\w/\"']))?")
_PATH, _NOT_PLAIN = _compiled(PATH), _compiled(r"(?<![\w+-])(?![a-z_-]++(?![\w+]))[^/]++")
_STRONG_PASSWORD = _compiled(r"(?<![^\s\"'=:])(?!#)[\w!#%^&*@?+-]{8,}+(?![^\s\"',;])")


def spans(text: str) -> Iterator[Span]:
    """In no order. They may overlap, and may go on over a continued line."""
    text = _CONTINUATION.sub(lambda found: ("_" if found["in_word"] else " ") * len(found[0]), text)
    text = text.replace("\ufeff", " ")
    for find in (_after_names, _in_addresses, _in_commands, _by_form):
        yield from find(text)


def _after_names(text: str) -> Iterator[Span]:
    """PASSWORD=x, --password x, "token": "x", X-Api-Key: x, bindpw x, and the like."""
    first_words, end = {each.end() for each in _FIRST_WORD.finditer(text)}, 0
    for found in _NAME.finditer(text):
        name, sign, start = found[1], found[2].strip(), found.end()
        is_secret = announces_secret(name)
        is_variable = is_secret is None and sign == "=" and name.isupper()
        if start <= end or not (is_secret or is_variable):
            continue
        if command := _COMMAND.match(text, start):
            if not (is_secret and command["prints"]):
                continue
            start = command.end()
        word, is_first = _VALUE.match(text, start, start + _ENOUGH_TO_JUDGE), found.start() in first_words
        value = word[0] if word else text[start : start + _ENOUGH_TO_JUDGE].partition("\n")[0]
        is_alone = is_first and word and _LINE_END.match(text, word.end())
        if is_variable or not (sign or name[0] == "-" or value.startswith(("'", '"')) or is_alone):
            if word and may_be_password(_bare(value).rstrip(".")):  # after an unknown name, or in a sentence
                yield word.span()
        elif not _is_harmless(value) and (sign or value[0] != "-"):
            end = _end(_VALUE, text, start) or _end(_REST, text, start)
            if site := _SITE.match(text, start):
                yield site.end(), end
            else:
                yield start, (end := max(end, _end_of_phrase(text, found, is_first=is_first)))


def _end_of_phrase(text: str, name: re.Match[str], *, is_first: bool) -> int:
    """A value may have spaces in "NAME=a b", in a header, and on a line of its own, unless that is a script's."""
    before = text[max(0, name.start() - 4) : name.start()]
    if before[-1:] in _UP_TO and name.end(1) == name.start(2) and not before.endswith("c ", 0, -1):  # as in sh -c
        return _end(_UP_TO[before[-1]], text, name.end())
    return _end(_REST, text, name.end()) if is_first and name[2].strip() and not text.startswith("#!") else 0


def _end(pattern: re.Pattern[str], text: str, start: int) -> int:
    return found.end() if (found := pattern.match(text, start)) else 0


def _in_addresses(text: str) -> Iterator[Span]:
    """The host stays, since it tells where data goes or code comes from."""
    for url in _URL.finditer(text):
        if url["user"] and (":" in url["user"] or text.endswith(("http", "https"), 0, url.start())):
            yield url.span("user")
        start, end = url.span("rest")
        if _HOOK_HOST.search(url["host"]):
            yield start + 1, end
        elif hook := _HOOK_PATH.search(text, start, end):
            yield hook.end(), end
        for part in re.finditer(r"(?<==)[^&]++|(?<=/)[^/?]{12,}+", url["rest"]):
            if may_be_password(part[0]) and (url["rest"][part.start() - 1] == "=" or part[0].isalnum()):
                yield start + part.start(), start + part.end()


def _in_commands(text: str) -> Iterator[Span]:
    for program, option in _PROGRAMS:
        for line in program.finditer(text):
            yield from _values(option.finditer(text, *line.span()))
    for line in re.finditer(r"^.*(?:echo|printf|<<<).*+", text, re.MULTILINE):
        if _READS_SECRET.search(line[0][:2000]):
            yield from _values(_PRINTED.finditer(text, *line.span()))
    for found in _AFTER_OPTION.finditer(text):
        may_take_it = not found["option"] or (len(found[2]) >= 8 and announces_secret(found["option"]) is None)
        if may_take_it and may_be_password(found[2]):
            yield found.span(2)
    for hint in _HINT.finditer(text):
        words = _VALUE.finditer(text, *hint.span(1))
        yield from (each.span() for each in words if len(each[0]) >= 7 and may_be_password(_bare(each[0])))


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
        is_disk = text.endswith("UUID=", 0, start) or token[0].startswith("/dev/disk/")
        is_name = len(token[0]) < 24 and token[0].isalpha() and text.startswith("=", token.end())
        if is_disk or is_name or not any(map(is_random, token[0].rstrip("=").split("/"))):
            continue
        if _PATH.match(token[0]) or text.endswith((".", ":"), 0, start):  # a path or an address keeps its plain names
            yield from (each.span() for each in _NOT_PLAIN.finditer(text, *token.span()))
        else:
            yield token.span()


def _values(found: Iterator[re.Match[str]]) -> Iterator[Span]:
    return (each.span("value") for each in found if not _is_harmless(each["value"]))


def _is_harmless(word: str) -> bool:
    """Also a command that stands for the secret, since the reader must see what it runs."""
    if command := _COMMAND.match(word):
        return not command["prints"]
    return is_no_secret(_bare(word)) and not word.startswith("'$")


def _bare(word: str) -> str:
    return word.rstrip(";,)\r").strip("\"'")
