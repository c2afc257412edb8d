"""A digest of what marshalled code means. `marshal.loads` is not safe on hostile bytes, so they are only read here.

Two compilations of one source may differ in which objects they share or intern, in the order of a set, and in the
name of the source file, which Python replaces as it imports. The digest leaves those out, and nothing else.
"""

from hashlib import sha256

_IS_SHARED = 0x80
_INTERNED = {"t": "u", "A": "a", "Z": "z"}
_SIZES = {"N": 0, "T": 0, "F": 0, ".": 0, "i": 4, "g": 8, "y": 16}


def digest(code: bytes) -> bytes:
    """Raises ValueError for what no compiler writes, and RecursionError. It takes time in step with the size."""
    reader = _Reader(code)
    found = reader.value()
    if reader.position != len(code):
        raise ValueError("something follows the code")
    return found


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self.position = data, 0
        self._shared: list[bytes] = []

    def value(self) -> bytes:
        tag = self._number(1)
        kind, place = chr(tag & ~_IS_SHARED), len(self._shared)
        if tag == ord("r"):
            if (index := self._number(4)) >= place or not self._shared[index]:
                raise ValueError("a reference leads to no finished object")
            return self._shared[index]
        if tag & _IS_SHARED:
            if _SIZES.get(kind) == 0:  # Python would not count it, and so read every later reference otherwise
                raise ValueError("a constant is marked as shared")
            self._shared.append(b"")
        kind = _INTERNED.get(kind, kind)
        found = sha256(kind.encode() + self._content(kind)).digest()
        if tag & _IS_SHARED:
            self._shared[place] = found
        return found

    def _content(self, kind: str) -> bytes:
        if kind in _SIZES:
            return self._take(_SIZES[kind])
        if kind in "suaz":  # bytes and strings
            return self._take(self._number(1 if kind == "z" else 4))
        if kind == "l":  # a long integer: its sign and length, and its digits
            length = self._take(4)
            return length + self._take(2 * abs(int.from_bytes(length, "little", signed=True)))
        if kind in "():":  # tuples, and a slice
            return b"".join(self._values(3 if kind == ":" else self._number(1 if kind == ")" else 4)))
        if kind == ">":  # a frozenset
            return b"".join(sorted(self._values(self._number(4))))
        if kind == "c":  # as Python 3.11 and later write it
            numbers, (*body, _file_name), names = self._take(20), self._values(6), self._values(2)
            return b"".join((numbers, *body, *names, self._take(4), *self._values(2)))
        raise ValueError("no compiler writes this type")

    def _values(self, count: int) -> list[bytes]:
        return [self.value() for _ in range(count)]

    def _number(self, size: int) -> int:
        return int.from_bytes(self._take(size), "little")

    def _take(self, size: int) -> bytes:
        self.position += size
        if self.position > len(self._data):
            raise ValueError("it is cut short")
        return self._data[self.position - size : self.position]
