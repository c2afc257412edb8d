"""From an e-mail or a handle to a person's identity id."""

from tamperline_cli import lookup
from tamperline_cli.people import names
from tamperline_client import Client, models
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.output import warn


def as_email(text: str) -> str | None:
    return text.strip().removeprefix("user:").removeprefix("<").removesuffix(">") if "@" in text else None


def identity_id(api: Client, text: str) -> str:
    """An id is taken as it is, without asking the service."""
    if uuid := lookup.as_uuid(text, "user"):
        return uuid
    if email := as_email(text):
        return _by_email(api, email)
    if suffix := lookup.as_handle(text, "user"):
        return _by_handle(api, suffix)
    raise CommandError(f"{text} is not a UUID, an e-mail, or a handle from `tamperline grants list`", Exit.UNCLEAR)


def _by_email(api: Client, email: str) -> str:
    """Anyone may type any address into their profile, so only one that the issuer vouches for names a person."""
    claimants = list(api.people(email=email))
    verified = [each for each in claimants if names.verified_email(each)]
    if not claimants:
        raise CommandError(f"nobody with the e-mail {email} has signed in, or they were erased; give the identity id")
    if len(verified) != 1:
        why = "more than one person has" if verified else "the issuer does not vouch for"
        raise lookup.ambiguous(f"{why} the e-mail {email}; check who is meant, and give the id", map(_line, claimants))
    if others := [each for each in claimants if each not in verified]:
        warn(f"leaving out those who claim {email} without the issuer vouching for it:", map(_line, others))
    return verified[0]["identity_id"]


def _by_handle(api: Client, suffix: str) -> str:
    found = {
        grant["subject"].removeprefix("user:"): names.person(grant)
        for grant in api.grants()
        if grant["subject"].startswith("user:") and grant["subject"].endswith(suffix)
    }
    if not found:
        raise CommandError(f"nobody in `tamperline grants list` has the handle {suffix}; give an e-mail or the id")
    return lookup.only(suffix, "person", found)


def _line(person: models.Person) -> str:
    return f"{person['identity_id']}  {names.person(person)}"
