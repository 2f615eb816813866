"""The forms in which a resource gives an event trigger or an action definition: hex, text, or a service model's."""

from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, create_model, model_validator

from submgr_core import e2sm
from submgr_operator.kube.schema import Model, rules

MAX_PAYLOAD_BYTES = 128 * 1024

_FORMS = ("hex", *e2sm.MODELS, "text")
_ONE_FORM = (
    " + ".join(f"(has(self.{form}) ? 1 : 0)" for form in _FORMS) + " == 1",
    f"give one of: {', '.join(_FORMS)}",
)


class Payload(Model):
    hex: str | None = Field(None, max_length=3 * MAX_PAYLOAD_BYTES, pattern=r"^\s*([0-9a-fA-F]{2}\s*)*$")
    """The encoded bytes as pairs of hex digits, in either case, with spaces between pairs if you like.
    Put it in quotes."""
    text: str | None = Field(None, max_length=MAX_PAYLOAD_BYTES)
    """Text that is sent as it stands, in UTF-8, for a service model in JSON such as E2SM-CCC."""

    def readable(self) -> e2sm.Payload | None:
        return next((value for key in e2sm.MODELS if (value := getattr(self, key)) is not None), None)

    def encode(self) -> bytes:
        """Raises E2smError."""
        if (readable := self.readable()) is not None:
            data = readable.encode()
        else:
            data = bytes.fromhex(self.hex or "") if self.text is None else self.text.encode()
        if len(data) > MAX_PAYLOAD_BYTES:
            raise e2sm.E2smError(f"a payload has {len(data)} bytes, and the limit is {MAX_PAYLOAD_BYTES}")
        return data

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(getattr(self, form) is not None for form in _FORMS) != 1:
            raise ValueError(_ONE_FORM[1])
        return self


def _with_models(name: str, part: str) -> Any:
    forms: dict[str, Any] = {
        key: (getattr(model, part) | None, Field(None, description=f"The {part} in terms of {model.title}."))
        for key, model in e2sm.MODELS.items()
    }
    # This class has no source, and pydantic would search every module for it.
    model = create_model(name, __base__=Payload, __cls_kwargs__={"use_attribute_docstrings": False}, **forms)
    return Annotated[model, Field(json_schema_extra=rules(_ONE_FORM))]


if TYPE_CHECKING:
    EventTrigger = Payload
    Definition = Payload
else:
    EventTrigger = _with_models("EventTrigger", "trigger")
    Definition = _with_models("Definition", "definition")
