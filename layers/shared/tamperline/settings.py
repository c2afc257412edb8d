"""Typed settings, read from `TAMPERLINE_*` environment variables."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from tamperline.errors import NotProvisioned

PREFIX = "TAMPERLINE_"


class Settings(BaseModel):
    """A field `foo_bar` is the variable `TAMPERLINE_FOO_BAR`. An empty variable counts as unset."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def load(cls, environ: Mapping[str, str]) -> Self:
        given = {name: value for name in cls.model_fields if (value := environ.get(PREFIX + name.upper(), "").strip())}
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            causes = (f"{PREFIX}{str(cause['loc'][0]).upper()}: {cause['msg']}" for cause in error.errors())
            raise NotProvisioned("; ".join(causes)) from None


def _accepted_status(status: int) -> int:
    if status not in (200, 202):
        raise ValueError("must be 200 or 202")
    return status


AcceptedStatus = Annotated[int, AfterValidator(_accepted_status)]
