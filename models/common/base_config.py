"""The base class of every config section: strict keys, and a choice among registered kinds."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

Share = Annotated[float, Field(ge=0, le=1)]
Channels = Annotated[int, Field(ge=1, le=4096)]
Layers = Annotated[int, Field(ge=1, le=64)]
ImageSide = Annotated[int, Field(ge=64, le=2048, multiple_of=32)]
VolumeSide = Annotated[int, Field(ge=16, le=1024, multiple_of=8)]
Classes = Annotated[tuple[str, ...], Field(min_length=1, max_length=64)]


class BaseConfig(BaseModel):
    """A frozen part of a config, in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _suggest_key(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggestion(key, cls.model_fields)}")
        return values


def suggestion(typed: object, choices: Iterable[str]) -> str:
    """The closest of `choices`, or else all of them."""
    close = difflib.get_close_matches(str(typed).lower(), choices := list(choices), 1)
    return f"did you mean '{close[0]}'?" if close else f"the choices are {', '.join(choices)}"


def one_of(kinds: Mapping[str, type[BaseConfig]]) -> BeforeValidator:
    """A field that is the one of `kinds` that its `kind` names."""
    return BeforeValidator(lambda values: parse_kind(values, kinds, "kind"))


def parse_kind(values: Any, kinds: Mapping[str, type[BaseConfig]], key: str) -> BaseConfig:
    """Read a section as the one of `kinds` that its `key` names, by default the first."""
    if isinstance(values, BaseConfig):
        return values
    first = next(iter(kinds))
    kind = values.get(key, first) if isinstance(values, dict) else first
    if not isinstance(kind, str) or kind not in kinds:
        raise ValueError(f"unknown {key} {kind!r}; {suggestion(kind, kinds)}")
    return kinds[kind].model_validate(values)
