"""Values of the form ``{kind: …, settings…}``, whose class comes from a registry."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from swarm.registry import Registry, canonical, did_you_mean
from swarm.scenario.locations import inside
from swarm.settings import Settings


def _choices(annotation: Any) -> list[Any]:
    parts = get_args(annotation)
    return list(parts) if get_origin(annotation) is Literal else [c for part in parts for c in _choices(part)]


@dataclass(frozen=True)
class Kind:
    """Annotates a field: ``Annotated[Base, Kind(REGISTRY, Base)]``. A bare kind means its defaults."""

    registry: Registry[Any]
    base: type[Settings]

    def model(self, value: Any) -> type[Settings]:
        kind = value.get("kind") if isinstance(value, Mapping) else value
        if not isinstance(kind, str):
            names = self.registry.names()
            raise ValueError(f"it needs a kind, as in {{kind: {names[0]}}}. {did_you_mean('', names)}")
        with inside("kind"):
            return self.registry[kind]

    def _validate(self, value: Any, info: ValidationInfo) -> Settings:
        if isinstance(value, self.base):
            return value
        model = self.model(value)
        settings = {k: v for k, v in value.items() if k != "kind"} if isinstance(value, Mapping) else {}
        for key, given in settings.items():
            field = model.model_fields.get(key)
            if field and isinstance(given, str) and canonical(given) in _choices(field.annotation):
                settings[key] = canonical(given)
        return model.model_validate(settings, context=info.context)

    @staticmethod
    def _dump(value: Any) -> dict[str, Any]:
        settings = value.model_dump(mode="json", by_alias=True)
        unset = {k for k, field in type(value).model_fields.items() if field.default is None}
        return {"kind": value.kind} | {k: v for k, v in settings.items() if v is not None or k not in unset}

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        serialization = core_schema.plain_serializer_function_ser_schema(self._dump)
        return core_schema.with_info_plain_validator_function(self._validate, serialization=serialization)

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        """A mark, which ``scenario_schema`` replaces with the schemas of the registry's classes."""
        return {"kinds": self.base.__name__}
