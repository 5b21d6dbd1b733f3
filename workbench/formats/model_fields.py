"""What a pydantic model expects at a place in a file: for unknown keys, completion and help."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import AliasChoices, BaseModel
from pydantic.fields import FieldInfo

from workbench.formats.yaml_nodes import Keys


@dataclass(frozen=True)
class Shape:
    """The types that a value may have."""

    options: tuple[Any, ...]

    @property
    def models(self) -> list[type[BaseModel]]:
        return [kind for kind in self.options if isinstance(kind, type) and issubclass(kind, BaseModel)]

    @functools.cached_property
    def fields(self) -> dict[str, FieldInfo]:
        """By every spelling that a file may use."""
        return {
            spelling: field
            for model in self.models
            for name, field in model.model_fields.items()
            for spelling in spellings(name, field)
        }

    @functools.cached_property
    def has_fixed_keys(self) -> bool:
        is_open = any(kind in (Any, dict) or _is_a(kind, Mapping) for kind in self.options)
        extras = {model.model_config.get("extra") for model in self.models}
        return bool(extras) and "allow" not in extras and not is_open

    @property
    def forbids_unknown_keys(self) -> bool:
        return all(model.model_config.get("extra") == "forbid" for model in self.models)

    @property
    def choices(self) -> list[str]:
        words = [word for kind in self.options if get_origin(kind) is Literal for word in get_args(kind)]
        return [*map(str, words), *(("true", "false") if bool in self.options else ())]

    def child(self, key: str | int) -> "Shape":
        if isinstance(key, str) and key in self.fields:
            return self._field_shapes[key]
        return self._item_shape if isinstance(key, int) else self._entry_shape

    def at(self, keys: Keys) -> "Shape":
        return functools.reduce(Shape.child, keys, self)

    @functools.cached_property
    def _field_shapes(self) -> dict[str, "Shape"]:
        annotations: dict[str, list[Any]] = {}
        for model in self.models:
            for name, field in model.model_fields.items():
                for spelling in spellings(name, field):
                    annotations.setdefault(spelling, []).append(field.annotation)
        return {spelling: _shape(*found) for spelling, found in annotations.items()}

    @functools.cached_property
    def _item_shape(self) -> "Shape":
        return _shape(*(get_args(kind)[0] for kind in self.options if _is_a(kind, Sequence)))

    @functools.cached_property
    def _entry_shape(self) -> "Shape":
        return _shape(*(get_args(kind)[1] for kind in self.options if _is_a(kind, Mapping)))


@functools.cache
def shape_of(model: type[BaseModel]) -> Shape:
    return Shape((model,))


def spellings(name: str, field: FieldInfo) -> list[str]:
    """The field's usual key, then its aliases."""
    alias = field.validation_alias
    if isinstance(alias, AliasChoices):
        return [choice for choice in alias.choices if isinstance(choice, str)]
    return [alias if isinstance(alias, str) else name]


def _shape(*annotations: Any) -> Shape:
    return Shape(tuple(option for annotation in annotations for option in _options(annotation)))


def _options(annotation: Any) -> list[Any]:
    origin = get_origin(annotation)
    if origin is Annotated:
        return _options(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [option for member in get_args(annotation) for option in _options(member)]
    return [annotation]


def _is_a(annotation: Any, container: type) -> bool:
    origin = get_origin(annotation)
    return isinstance(origin, type) and issubclass(origin, container) and bool(get_args(annotation))
