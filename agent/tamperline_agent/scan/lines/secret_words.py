"""Whether a name announces a secret, and whether a word looks like one."""

import re
from functools import lru_cache

_PARTS = re.compile(r"[A-Z]?[a-z]++|[A-Z]+(?![a-z])|[0-9]++")
_ANYWHERE = (
    r"[a-z]*(pass(word|wort|wd|phrase|code)?s?|pwd?|secrets?|tokens?|apikey)|cred(ential)?s?|psk|webhook"
    r"|(api|access|private|license|encryption|signing) key|basic auth"
)
_AT_THE_END = (
    r"[a-z]*(key|auth)|keys|authorization|authtok|cookie|salt|pin|dsn|sig|signature|pat|otp|jwt|community|encrypt"
    r"|pas|phrase|mnemonic"
)
_SECRET_NAME = re.compile(
    rf"\b({_ANYWHERE})\b|\b({_AT_THE_END})( (b|v|base|hex|prod|live|test|dev|stag\w+|old|new|data|value))?\Z"
)
# What a name ends with if its value is something else, as in PasswordAuthentication or TOKEN_FILE.
_OTHER_NAME = re.compile(
    r"\b(file|path|dir|directory|command|cmd|authentication|algorithms|type|method|days|len|length|timeout|tries"
    r"|prompt|message|stdin|fd|mode|level|handle [a-z]+ key|nopasswd|bypass|[a-z]*askpass|gpgkey|hostkey|host key"
    r"|oldpwd|(load|import|set|condition) credential( encrypted)?)\Z"
)
# The same, unless the name announces a secret too, as PASSWORD_DB does.
_PLAIN_NAME = re.compile(
    r"\b(user|username|name|host|hostname|server|port|lang|region|version|arch|db|database|uuid)\Z"
)
_FOLDERS = "etc|usr|var|run|opt|srv|home|root|tmp|dev|proc|sys|s?bin|lib|mnt|boot"
PATH = rf"(?:~|\.\.?|%[a-zA-Z]|\$\{{?[A-Z_]++\}}?|/(?:{_FOLDERS}))/"
_NO_SECRET = re.compile(
    r"(?i:yes|no|true|false|on|off|none|null|all|any|auto|ask|default|required|optional|(prohibit|without)-password"
    r"|files|compat|release|origin|version)|[0-9]{0,3}|[^\w]{1,2}"
    rf"|{PATH}[\w./@%*${{}}+-]*+|\$([A-Z_][A-Z0-9_]*+|[a-z_]++|[0-9@*]|\{{\w++\}})"
)
_HEX = re.compile(r"(?=.*[0-9])(?=.*[a-fA-F])[0-9a-fA-F-]{16,}")
_WORD = re.compile(r"(?i)(?=.*[aeiouy])(?!.*([^aeiouy]{5}|q[^ul]|[jvz][^aeiouy]))[a-z]{3,27}")
_GUESSABLE = re.compile(r"(?=.*[A-Za-z])(?=.*[0-9!#^&@])(?![-$%]|@\{)[^\s/.=,:]{6,}")


@lru_cache(maxsize=1024)
def announces_secret(name: str) -> bool | None:
    """False if the name says that its value is something else, and None if it says nothing."""
    words = " ".join(each.lower() for each in _PARTS.findall(name[-64:]) if not each.isdigit())
    if _OTHER_NAME.search(words):
        return False
    return True if _SECRET_NAME.search(words) else False if _PLAIN_NAME.search(words) else None


def is_no_secret(value: str) -> bool:
    """Such as `no`, a path or a variable."""
    return bool(_NO_SECRET.fullmatch(value))


def may_be_password(word: str) -> bool:
    """Such as `hunter2`. Many harmless words pass, so ask only where a password is likely."""
    return bool(_GUESSABLE.fullmatch(word))


def is_random(word: str) -> bool:
    """A name is mostly made of words that can be pronounced, and a token is not."""
    return bool(_HEX.fullmatch(word)) or any(map(_is_random_piece, re.findall(r"[A-Za-z0-9]{8,}", word)))


def _is_random_piece(piece: str) -> bool:
    parts = [each for each in _PARTS.findall(piece) if not (each.isdigit() and len(each) > 2)]
    if len(parts) < 4 and len(piece) < 16:
        return False
    in_words = sum(len(each) for each in parts if _WORD.fullmatch(each))
    return in_words < sum(map(len, parts)) * (0.6 if len(piece) < 16 else 0.7)
