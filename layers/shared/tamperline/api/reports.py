"""What a node reports. These models check only its shape: the rest has codes of its own, from `report.validate`."""

from typing import Annotated, NotRequired

from pydantic import BeforeValidator, WithJsonSchema
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from tamperline.api.answers import Answer, Time
from tamperline.api.bodies import Body, up_to
from tamperline.api.schema import BASE64_OF_32_BYTES, Documented, one_of
from tamperline.violations import attributes, report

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


class IntegrityViolationsRequest(Body):
    violations: Annotated[list[ReportedViolation], Documented(minItems=1, maxItems=report.MAX_BATCH)]


class IntegrityViolationsReceipt(Answer):
    accepted_at: Time
    violation_count: int
