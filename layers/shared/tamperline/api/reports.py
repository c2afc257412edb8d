"""What a node reports. These models check its shape and its details: `report.validate` has codes for the rest."""

from typing import Annotated, Any, NotRequired

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from tamperline.api.answers import Answer, Time
from tamperline.api.bodies import Body, SentTime, storable_up_to, up_to
from tamperline.api.schema import BASE64_OF_32_BYTES, Checked, Documented, one_of
from tamperline.text import quoted
from tamperline.times import format_time
from tamperline.violations import attributes, details, report

_LENGTHS = attributes.MAX_LENGTHS
# A name or a numeric id. As a union, its error would name a member that does not exist.
Account = Annotated[
    str,
    BeforeValidator(lambda value: str(value) if type(value) is int else value),
    Documented(type=["string", "integer"], maxLength=_LENGTHS["owner"]),
]
Checksum = Annotated[str, Documented(pattern=f"^({BASE64_OF_32_BYTES})?$")]
Fingerprint = Annotated[str, Documented(pattern="^(SHA256:[A-Za-z0-9+/]+={0,2})?$")]


class ReportedAttributes(TypedDict, total=False):
    type: Annotated[str, WithJsonSchema({"enum": list(attributes.TYPES)})] | None
    mode: Annotated[str, Documented(pattern="^0?[0-7]{3,4}$")] | None
    owner: Account | None
    group: Account | None
    link_target: Annotated[str, Documented(maxLength=_LENGTHS["link_target"])] | None
    capabilities: Annotated[str, Documented(maxLength=_LENGTHS["capabilities"])] | None
    size: Annotated[int, Documented(format="int64", minimum=0)] | None
    error: Annotated[str, Documented(maxLength=_LENGTHS["error"])] | None


def _number_from(least: int) -> Checked:
    def check(number: int) -> int:
        if not least <= number <= details.MAX_NUMBER:
            raise ValueError(f"must be from {least} to {details.MAX_NUMBER}")
        return number

    return Checked(check, format="int64", minimum=least, maximum=details.MAX_NUMBER)


def _items_up_to(most: int) -> Checked:
    def check(items: list[object]) -> list[object]:
        if len(items) > most:
            raise ValueError(f"has {len(items)} items; the most is {most}")
        return items

    return Checked(check, maxItems=most)


def _added_or_removed(change: str) -> str:
    if change not in _LINE_CHANGES:
        raise ValueError(f"{quoted(change)} is not one of {', '.join(_LINE_CHANGES)}")
    return change


def _known_of_who(who: dict[str, Any]) -> dict[str, Any]:
    """As it is stored. An id of 0 is root's."""
    known = {name: value for name, value in who.items() if value or value == 0}
    return known | ({"changed_at": format_time(known["changed_at"])} if "changed_at" in known else {})


def _known_of_line(line: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in line.items() if value or name == "text"}


def _known_of_lines(lines: dict[str, Any]) -> dict[str, Any] | None:
    known = {name: value for name, value in lines.items() if value or name == "changed"}
    return known if lines["changed"] or "omitted" in known else None


_LINE_CHANGES = ("added", "removed")
_Number = Annotated[int, _number_from(0)]
_Name = Annotated[str, storable_up_to(details.MAX_NAME)]
_Program = Annotated[str, storable_up_to(details.MAX_PROGRAM)]
_Own = Annotated[list[_Name], _items_up_to(details.MAX_OWN)]


class ReportedWho(TypedDict, total=False):
    """Who made the change. Leave out what is not known for certain. There is no member for a command line.

    changed_at is by the host's clock. parents holds their programs, the nearest first. user is the account that the
    program ran as, and login the one that logged in. session is the kernel's number of that login.
    """

    changed_at: SentTime | None
    program: _Program | None
    parents: Annotated[list[_Program], _items_up_to(details.MAX_PARENTS)] | None
    user_id: _Number | None
    user: _Name | None
    login_id: _Number | None
    login: _Name | None
    session: _Number | None


class ReportedLine(TypedDict):
    """number is the line's in the new file, or if it was removed, in the old. masked says that part of it is hidden."""

    change: Annotated[str, Checked(_added_or_removed, enum=list(_LINE_CHANGES))]
    number: Annotated[int, _number_from(1)]
    text: Annotated[str, storable_up_to(details.MAX_LINE)]
    masked: NotRequired[bool | None]


class ReportedLines(TypedDict):
    """The changed lines, in the order of the file. Mask secrets before sending: the service stores what it gets.

    omitted counts further changed lines. own_names and own_addresses are the host's, as far as these lines have them.
    They do not count when edits are compared.
    """

    changed: Annotated[list[Annotated[ReportedLine, AfterValidator(_known_of_line)]], _items_up_to(details.MAX_LINES)]
    omitted: NotRequired[_Number | None]
    own_names: NotRequired[_Own | None]
    own_addresses: NotRequired[_Own | None]


class ReportedViolation(TypedDict):
    """The checksum kinds need observed_checksum and take no fingerprint; ssh_host_key is the reverse.

    Null and the empty string count as absent. With a change, the observed value may be absent; but modified then needs
    observed_attributes.
    """

    kind: Annotated[str, one_of(report.KINDS)]
    detected_by: Annotated[str, one_of(report.DETECTORS, title="DetectedBy")]
    artifact_id: NotRequired[
        Annotated[Annotated[str, up_to(report.MAX_ARTIFACT_ID)] | None, Documented(required=True, minLength=1)]
    ]
    observed_checksum: NotRequired[Checksum | None]
    expected_checksum: NotRequired[Checksum | None]
    observed_fingerprint: NotRequired[Fingerprint | None]
    expected_fingerprint: NotRequired[Fingerprint | None]
    change: NotRequired[Annotated[str, one_of(report.CHANGES, title="Change")] | None]
    observed_attributes: NotRequired[ReportedAttributes | None]
    expected_attributes: NotRequired[ReportedAttributes | None]
    who: NotRequired[Annotated[ReportedWho, AfterValidator(_known_of_who)] | None]
    lines: NotRequired[Annotated[ReportedLines, AfterValidator(_known_of_lines)] | None]


class IntegrityViolationsRequest(Body):
    violations: Annotated[list[ReportedViolation], Documented(minItems=1, maxItems=report.MAX_BATCH)]


class IntegrityViolationsReceipt(Answer):
    accepted_at: Time
    violation_count: int
