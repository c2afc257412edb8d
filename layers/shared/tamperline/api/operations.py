"""What a route says of itself for the OpenAPI document. The generator derives all that routes have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

if TYPE_CHECKING:  # a function without queries need not load them
    from tamperline.api.answers import Answer
    from tamperline.api.bodies import Body
    from tamperline.api.queries import Query

Tag = Literal[
    "approvals",
    "audit",
    "fleet",
    "ingest",
    "integrity",
    "ledger",
    "meta",
    "notifications",
    "outbox",
    "packages",
    "policies",
]
Credential = Literal["accessToken", "nodeKey", "enrolmentToken"]
Handler = TypeVar("Handler", bound=Callable[..., Any])


class Parameter(NamedTuple):
    """A header, or a parameter of the path that is more than a UUID."""

    name: str
    description: str | None = None
    schema: Mapping[str, object] = {"type": "string"}
    required: bool = False


class Success(NamedTuple):
    model: "type[Answer] | None"
    description: str
    header: Parameter | None = None


UUID_SCHEMA = {"$ref": "#/components/schemas/Uuid"}
ETAG = Parameter("ETag", required=True)
CHANGED = Parameter("X-Changed", "False if it was so already.", {"type": "string", "enum": ["true", "false"]}, True)
IF_MATCH = Parameter("If-Match", "An ETag of the violation.")
FIRST_ANSWER = "Within 24 hours, a repeat does nothing and gets the first answer."
OTHER_ACCEPTED_STATUS = "Where TAMPERLINE_ACCEPTED_STATUS is 200."


@dataclass(eq=False, repr=False)
class Operation:
    """Decorates a route's handler.

    A handler that serves both a Domain and the platform has `{Platform}` in its id, and `{owner}` in its summary.
    """

    tag: Tag
    id: str
    summary: str
    answers: Mapping[int, Success]
    description: str | None = None
    credential: Credential | None = "accessToken"
    query: "type[Query] | None" = None
    body: "type[Body] | None" = None
    parameters: Sequence[Parameter] = ()
    idempotency: str | None = FIRST_ANSWER  # what X-Idempotency-Key does, or None if nothing; a GET takes none
    errors: Sequence[int] = ()  # statuses beside those that follow from all of this and from the path
    never: Sequence[int] = ()  # statuses that would follow, but that this route does not give

    def __call__(self, handler: Handler) -> Handler:
        vars(handler)["operation"] = self
        return handler
