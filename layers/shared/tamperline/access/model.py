"""The permission model: which grants exist, and what they permit. schema.zed says the same to SpiceDB."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, Self
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper
from tamperline.errors import Refusal
from tamperline.ids import parse_uuid
from tamperline.text import quoted

PLATFORM = "platform:plexsphere"
NOBODY = "user:00000000-0000-0000-0000-000000000000"

# The team roles give access to a Domain's violations without any role on the platform, and to nothing else.
TEAM_ROLES = ("responder", "viewer")
VIEW, DECIDE = TEAM_PERMISSIONS = ("view_violations", "decide_violations")

_PEOPLE = ("user", "group#member")
_ANYONE = ("user", "serviceaccount", "group#member")
# object type -> relation -> the kinds of subject that may hold it
RELATIONS: dict[str, dict[str, tuple[str, ...]]] = {
    "platform": {"admin": _PEOPLE, "auditor": _PEOPLE},
    "domain": {
        "owner": ("user",),
        "admin": _PEOPLE,
        "auditor": _PEOPLE,
        "member": _ANYONE,
        "responder": _PEOPLE,
        "viewer": _PEOPLE,
    },
    "group": {"member": _ANYONE},
}
# object type -> permission -> the relations that confer it. No platform role implies a Domain role.
PERMISSIONS = {
    "platform": {"manage": ("admin",), "read": ("admin", "auditor"), "audit": ("auditor", "admin")},
    "domain": {
        "manage": ("owner", "admin"),
        "read": ("owner", "admin", "auditor", "member"),
        "audit": ("auditor", "admin", "owner"),
        VIEW: ("responder", "viewer"),
        DECIDE: ("responder",),
    },
}

_NAME = re.compile(r"[a-zA-Z0-9/_|=+-]{1,128}")  # SpiceDB's alphabet, less its wildcard


class Permission(NamedTuple):
    name: str
    object: str


def domain(domain_id: UUID) -> str:
    return f"domain:{domain_id}"


def domain_id_of(object_: str) -> UUID | None:
    kind, _, name = object_.partition(":")
    return UUID(name) if kind == "domain" else None


class Grant(NamedTuple):
    object: str
    relation: str
    subject: str

    @classmethod
    def parse(cls, object_: str, relation: str, subject: str) -> Self:
        """Check a grant against the model and bring its ids to their one spelling."""
        object_ = parse_object(object_, code="invalid_grant")
        kind = object_.partition(":")[0]
        relations = RELATIONS[kind]
        if relation not in relations:
            raise Refusal("invalid_grant", f"relation {quoted(relation)} is not one of {', '.join(relations)}")
        reference, separator, suffix = subject.partition("#")
        if reference.partition(":")[0] + separator + suffix not in relations[relation]:
            forms = (form.replace("#", ":<id>#") if "#" in form else f"{form}:<id>" for form in relations[relation])
            raise Refusal("invalid_grant", f"subject must be {' or '.join(forms)} for {relation} of a {kind}")
        return cls(object_, relation, parse_subject(subject, code="invalid_grant"))

    def seal(self, pepper: Pepper, generation: int | None) -> bytes:
        """Without it, the grant's row has no effect. `generation` is that of the pseudonym which its entry names."""
        return pepper.seal("grant", *self, generation)


class Authorizer(Protocol):
    """Each method raises if the authorizer cannot be asked."""

    name: str  # tells one store of grants from another

    def check(self, subject: str, permissions: Sequence[Permission]) -> list[bool | None]:
        """One answer each, in one call; None where it could not tell."""

    def lacks_schema(self) -> bool: ...

    def install_schema(self) -> None:
        """Add what is missing, and extend what an earlier release installed."""

    def has_team_roles(self) -> bool:
        """False for a shared SpiceDB whose definition of a Domain is someone else's, and lacks them."""

    def apply(self, changes: Mapping[Grant, bool]) -> None:
        """Make each grant present or absent. Repeating it does no harm."""


def managers_by(find_grants: Callable[[list[str], list[str]], Iterable[Grant]], object_: str) -> set[str]:
    """The people who hold `manage` on a Domain or the platform, also through groups.

    `find_grants(objects, roles)` gives at least the grants that match both.
    """
    roles = list(PERMISSIONS[object_.partition(":")[0]]["manage"])
    people, seen, objects = set[str](), {object_}, [object_]
    while objects:
        found = find_grants(objects, roles)
        held = {each.subject for each in found if each.object in objects and each.relation in roles}
        people |= {each for each in held if each.startswith("user:")}
        groups = {each.removesuffix("#member") for each in held if each.startswith("group:")}
        objects, roles, seen = list(groups - seen), ["member"], seen | groups
    return people


def parse_object(text: str, *, code: str) -> str:
    kind, _, name = text.partition(":")
    if text == PLATFORM:
        return text
    if kind not in ("domain", "group"):
        raise Refusal(code, f"object {quoted(text)} is not {PLATFORM}, domain:<id> or group:<id>")
    return f"{kind}:{_id(kind, name, place='object', code=code)}"


def parse_subject(text: str, *, code: str) -> str:
    reference, separator, suffix = text.partition("#")
    kind, _, name = reference.partition(":")
    if kind + separator + suffix not in _ANYONE:
        raise Refusal(code, "subject is not user:<id>, serviceaccount:<id> or group:<id>#member")
    return f"{kind}:{_id(kind, name, place='subject', code=code)}{separator}{suffix}"


def _id(kind: str, name: str, *, place: str, code: str) -> str:
    if uuid := parse_uuid(name):
        return str(uuid)
    if kind in ("domain", "user"):
        hint = "; GET /v1/whoami tells a person their identity id" if kind == "user" else ""
        raise Refusal(code, f"the id in {place} must be a UUID{hint}")
    if not _NAME.fullmatch(name):
        raise Refusal(code, f"the id in {place} must be 1 to 128 of a-z A-Z 0-9 / _ | - = +")
    return name
