"""What all parts of the config share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator

from shelfcast.errors import ShelfcastError, suggestion


@dataclass(frozen=True)
class Added:
    """Marks a setting that a release did not have: `depth: Annotated[int, Added(before=1)] = 2`."""

    before: Any
    """The value that gives what that release did. Its stored models take this, and never the default."""


class Section(BaseModel):
    """A frozen group of settings that refuses unknown keys. A field's docstring is its reference entry."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        valid = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given:
            if key not in valid:
                raise ValueError(f"unknown key '{key}'. {suggestion(str(key), valid)}")
        return given

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any], left_out: Collection[str] = ()) -> Self:
        """The settings that a model was stored with. Only those `left_out` on purpose take today's defaults."""
        return cls.model_validate(cls._completed(stored, left_out))

    @classmethod
    def _completed(cls, stored: Mapping[str, Any], left_out: Collection[str] = ()) -> dict[str, Any]:
        if newer := [name for name in stored if name not in cls.model_fields]:
            raise ShelfcastError(f"The model has the setting `{newer[0]}`, which this Shelfcast does not. Upgrade it.")
        settings = {}
        for name, field in cls.model_fields.items():
            if name in stored:
                kinds = (field.annotation, *get_args(field.annotation))
                section = next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)), None)
                settings[field.alias or name] = section._completed_each(stored[name]) if section else stored[name]
            elif added := [mark for mark in field.metadata if isinstance(mark, Added)]:
                settings[field.alias or name] = added[0].before
            elif name not in left_out:
                raise ShelfcastError(f"The model is stored without the setting `{name}`, so it is damaged.")
        return settings

    @classmethod
    def _completed_each(cls, stored: Any) -> Any:
        if isinstance(stored, list):
            return [cls._completed_each(each) for each in stored]
        return cls._completed(stored) if isinstance(stored, Mapping) else stored


def listed(value: Any) -> Any:
    """Let one value stand for a list of one, and nothing for an empty list."""
    if value is None:
        return ()
    return value if isinstance(value, list | tuple) else (value,)


Names = Annotated[tuple[str, ...], BeforeValidator(listed)]
