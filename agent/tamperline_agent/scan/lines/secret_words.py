"""Whether a name announces a secret, and whether a word looks like one."""

import re
from functools import lru_cache

_PARTS = re.compile(r"[A-Z]?[a-z]++|[A-Z]+(?![a-z])|[0-9]++")
_ANYWHERE = r"[a-z]*(pass(word|wort|wd|phrase|code)?s?|pwd?|secrets?|tokens?|apikey)|cred(ential)?s?|psk|webhook"
_AT_THE_END = r"[a-z]*(key|auth)|keys|authorization|authtok|cookie|salt|pin|dsn|sig|signature|pat|otp|jwt|community"
_SECRET_NAME = re.compile(rf"\b({_ANYWHERE})\b|\b({_AT_THE_END})( (b|base|hex|prod|live|old|new|data|value))?\Z")
# What a name ends with if its value is something else, as in PasswordAuthentication or TOKEN_FILE.
_OTHER_NAME = re.compile(
    r"\b(file|path|dir|directory|command|cmd|authentication|algorithms|type|method|user|username|name|host|hostname"
    r"|server|port|days|len|length|timeout|tries|prompt|message|stdin|fd|lang|region|version|arch|mode|level|db|database"
    r"|nopasswd|bypass|[a-z]*askpass|gpgkey|hostkey|host key|oldpwd|(load|import|set) credential( encrypted)?)\Z"
)
_FOLDERS = "etc|usr|var|run|opt|srv|home|root|tmp|dev|proc|sys|s?bin|lib|mnt|boot"
PATH = rf"(?:~|\.\.?|%[a-zA-Z]|\$\{{?[A-Z_]++\}}?|/(?:{_FOLDERS}))/"
_NO_SECRET = re.compile(
    r"(?i:yes|no|true|false|on|off|none|null|all|any|auto|ask|default|required|optional|(prohibit|without)-password"
    r"|files|compat|release|origin|version)|[0-9]{0,3}|[^\w]{1,2}"
    rf"|{PATH}[\w./@%*${{}}+-]*+|\$([A-Z_][A-Z0-9_]*+|[a-z_]++|[0-9@*]|\{{\w++\}})"
)
_HEX = re.compile(r"(?=.*[0-9])(?=.*[a-fA-F])[0-9a-fA-F-]{16,}")
_NO_VOWELS = re.compile(r"[b-df-hj-np-tv-xz]{6}|[B-DF-HJ-NP-TV-XZ]{6}")
_GUESSABLE = re.compile(r"(?=.*[A-Za-z])(?=.*[0-9!#^&@])(?![-$%])[^\s/.=,:]{6,}")


@lru_cache(maxsize=1024)
def announces_secret(name: str) -> bool | None:
    """False if the name says that its value is something else, and None if it says nothing."""
    words = " ".join(each.lower() for each in _PARTS.findall(name[-64:]) if not each.isdigit())
    return False if _OTHER_NAME.search(words) else bool(_SECRET_NAME.search(words)) or None


def is_no_secret(value: str) -> bool:
    """Such as `no`, a path or a variable."""
    return bool(_NO_SECRET.fullmatch(value))


def may_be_password(word: str) -> bool:
    """Such as `hunter2`. Many harmless words pass, so ask only where a password is likely."""
    return bool(_GUESSABLE.fullmatch(word))


def is_random(word: str) -> bool:
    """In a name, letters of one case and digits come in long stretches. In a token they alternate."""
    return bool(_HEX.fullmatch(word)) or any(map(_is_random_piece, re.findall(r"[A-Za-z0-9]{8,}", word)))


def _is_random_piece(piece: str) -> bool:
    parts = _PARTS.findall(piece)
    stretch, has_digit = len(piece) / len(parts), not piece.isalpha()
    if len(piece) >= 16 and len(parts) <= 3:
        return len(piece) >= 28 or bool(_NO_VOWELS.search(piece))
    if len(piece) >= 16:
        return stretch < (6 if has_digit and (piece.islower() or piece.isupper()) else 3.3)
    return len(parts) >= 4 and stretch < (3.1 if has_digit else 2.3)
