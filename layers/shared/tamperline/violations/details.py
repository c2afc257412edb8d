"""A violation's details: who made the change, and which lines changed. Both are erasable side data."""

from typing import Literal, NamedTuple, NotRequired, TypedDict

PARTS = ("who", "lines")
MAX_PARENTS = 16
MAX_PROGRAM, MAX_NAME = 1024, 256  # characters
MAX_LINES, MAX_LINE = 400, 512
MAX_OWN = 32  # names, and as many addresses
MAX_NUMBER = 2**32 - 1  # of an account, a session or a line


class Who(TypedDict, total=False):
    """What is not known for certain is left out."""

    changed_at: str  # by the host's clock
    program: str
    parents: list[str]  # their programs, the nearest first
    user_id: int
    user: str
    login_id: int
    login: str
    session: int  # the kernel's number of that login


class Line(TypedDict):
    change: Literal["added", "removed"]
    number: int  # in the new file, or for a removed line in the old one
    text: str
    masked: NotRequired[bool]  # part of it is hidden or cut off


class Lines(TypedDict):
    changed: list[Line]  # in the order of the file
    omitted: NotRequired[int]  # further changed lines
    own_names: NotRequired[list[str]]  # of the host, as far as these lines have them
    own_addresses: NotRequired[list[str]]


class Details(NamedTuple):
    who: Who | None = None
    lines: Lines | None = None
    erased: tuple[str, ...] = ()  # of PARTS
    altered: tuple[str, ...] = ()  # stored, but not as the violation vouches for them
