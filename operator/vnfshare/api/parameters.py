"""Parameters: what a type lets tenants set, and the text that they may set it to."""

from functools import lru_cache
from typing import Annotated, Self

from pydantic import Field, model_validator
from pydantic_core import SchemaError, SchemaValidator, core_schema

from vnfshare.api import limits
from vnfshare.api.fields import HEADER_TEXT, PARAMETER_NAME, Model

ParameterValue = Annotated[str, Field(pattern=HEADER_TEXT, max_length=limits.PARAMETER_LENGTH)]


class Parameter(Model):
    """A setting that each tenant of a type may choose."""

    name: Annotated[str, Field(pattern=PARAMETER_NAME, max_length=63)]
    """The key in a VNF's `parameters`. A gate sends the value in the header Vnfshare-Param-NAME."""
    default: ParameterValue | None = None
    """The value for tenants who set none. When absent, the function gets none for them."""
    pattern: Annotated[str, Field(max_length=limits.PARAMETER_LENGTH)] | None = None
    """A regular expression, without look-around or back-references, that the whole value must match."""

    @model_validator(mode="after")
    def _check_pattern(self) -> Self:
        try:
            fits = self.allows(self.default or "")
        except SchemaError as error:
            cause = str(error).strip().rpartition("error: ")[2]
            raise ValueError(f"pattern: {self.pattern!r:.80} is not a regular expression: {cause}") from None
        if self.default is not None and not fits:
            raise ValueError(f"default: {self.default!r:.80} does not match the pattern {self.pattern!r:.80}")
        return self

    def allows(self, value: str) -> bool:
        return self.pattern is None or _matcher(self.pattern).isinstance_python(value)

    @property
    def header(self) -> str:
        # Proxies drop headers that have an underscore in their name.
        return f"Vnfshare-Param-{self.name.replace('_', '-')}"


@lru_cache(maxsize=1024)
def _matcher(pattern: str) -> SchemaValidator:
    """pydantic's engine takes linear time, so no tenant's value can stall the operator as it could with `re`."""
    SchemaValidator(core_schema.str_schema(pattern=pattern))  # alone first, or `a)|(b` would slip out of the anchors
    return SchemaValidator(core_schema.str_schema(pattern=f"^(?:{pattern})$"))
