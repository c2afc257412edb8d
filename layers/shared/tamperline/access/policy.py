"""Who may do what. Each route for operators names one of these rules; `model` says which roles hold a permission."""

from typing import NamedTuple
from uuid import UUID

from tamperline.access.model import DECIDE, PERMISSIONS, PLATFORM, VIEW, Permission, domain
from tamperline.ids import RESERVED_DOMAIN


class Rule(NamedTuple):
    """The permissions of which any one is enough."""

    everywhere: tuple[str, ...] = ()  # held on the platform; good for it and for every Domain
    on_platform: tuple[str, ...] = ()  # held on the platform; good only for what is the platform's own
    on_domain: tuple[str, ...] = ()  # held on the Domain
    beside_platform_read: tuple[str, ...] = ()  # held on the Domain, by someone who has `read` on the platform too
    on_reserved_domain: tuple[str, ...] = ()  # held on the platform; good for the one Domain that no team owns

    def ways_in(self, domain_id: UUID | None) -> list[tuple[Permission, ...]]:
        """For a Domain, or for the platform itself. The caller must hold all the permissions of one way."""
        if domain_id is None:
            return [(Permission(name, PLATFORM),) for name in self.everywhere + self.on_platform]
        from_platform = self.everywhere + (self.on_reserved_domain if domain_id == RESERVED_DOMAIN else ())
        object_ = domain(domain_id)
        return [
            *((Permission(name, PLATFORM),) for name in from_platform),
            *((Permission(name, object_), Permission("read", PLATFORM)) for name in self.beside_platform_read),
            *((Permission(name, object_),) for name in self.on_domain),
        ]

    def roles(self, *, domain: str | None = "the Domain") -> str:
        """In words, the roles to ask for. With no `domain`, those for what is the platform's own."""
        on_platform = self.everywhere + (() if domain else self.on_platform)
        ways = [f"{_one_of(PERMISSIONS['platform'][name])} on the platform" for name in on_platform]
        ways += [f"{_one_of(PERMISSIONS['domain'][name])} on {domain}" for name in self.on_domain if domain]
        return ", or ".join(dict.fromkeys(ways))


def _one_of(roles: tuple[str, ...]) -> str:
    *others, last = roles
    return f"the role {', '.join(others)}{' or ' if others else ''}{last}"


SIGNED_IN = Rule()  # for a route that asks for no role, and so checks none

READ_PLATFORM = Rule(everywhere=("read",))
# Creating a Domain, the outbox, accepting a restore, deleting evidence, and the doctor's canary.
MANAGE_PLATFORM = Rule(everywhere=("manage",))
# Domains, nodes, keys, enrolment tokens and grants. Groups and the platform's grants are the platform's own.
MANAGE_FLEET = Rule(everywhere=("manage",), on_domain=("manage",))
SEE_DOMAINS = Rule(on_domain=("read", VIEW))
SEE_NODES = Rule(everywhere=("manage",), on_domain=("manage", VIEW))
# Whoever is shown a node's name on a violation or an entry may look the node up, though not list the others.
LOOK_UP_NODES = Rule(everywhere=("manage",), on_domain=("manage", VIEW, "audit"), beside_platform_read=("read",))
LOOK_UP_PEOPLE = Rule(everywhere=("manage",), on_platform=("audit",), on_domain=("manage", "audit"))

# A team role is enough by itself. Any other role on the Domain needs `read` on the platform beside it.
SEE_VIOLATIONS = Rule(on_domain=(VIEW,), beside_platform_read=("read",))
DECIDE_VIOLATIONS = Rule(on_domain=(DECIDE,), beside_platform_read=("read",))
# The API's existing clients acknowledge across Domains on the strength of `read` on the platform alone.
ACKNOWLEDGE_VIOLATIONS = DECIDE_VIOLATIONS._replace(everywhere=("read",))

# Whoever may see the history that names an approval may read it.
SEE_APPROVALS = SEE_VIOLATIONS._replace(on_domain=(VIEW, "audit"))
MANAGE_APPROVALS = Rule(on_domain=("manage",))
SEE_SOURCES, MANAGE_SOURCES = SEE_APPROVALS, MANAGE_APPROVALS  # both say what a Domain trusts
SEE_POLICY, MANAGE_POLICY = SEE_APPROVALS._replace(on_domain=(VIEW, "audit", "manage")), MANAGE_APPROVALS
SEE_SCANS = SEE_POLICY  # what a host has watched, and when; they name no finding
MANAGE_DESTINATIONS = Rule(on_platform=("manage",), on_domain=("manage",))
SEE_DELIVERY = SEE_VIOLATIONS._replace(on_domain=(VIEW, "manage"))

# Whoever offboards an admin must be able to erase them from the reserved Domain's chain too.
AUDIT = Rule(on_platform=("audit",), on_domain=("audit",), on_reserved_domain=("manage",))
ERASE = AUDIT._replace(on_platform=("manage",))
ERASE_AS_MANAGER = ERASE._replace(on_domain=("manage",))  # where a deployment does not let auditors erase

# What the list of Domains says that the caller may do on each, so that no client works it out again.
SHOWN_ON_DOMAIN = {
    "manage": Rule(on_domain=("manage",)),
    "audit": Rule(on_domain=("audit",)),
    VIEW: SEE_VIOLATIONS,
    DECIDE: DECIDE_VIOLATIONS,
}
