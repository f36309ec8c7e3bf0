"""The JSON Schema of a study file, with which an editor completes and checks one."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from bayesinsp.study.study import MODEL_KINDS, SECTIONS, TopTable, table_class


class _WithoutNull(GenerateJsonSchema):
    """TOML has no null: a key that is not given is left out."""

    def nullable_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Any:
        plain = isinstance(schema.get("default"), str | int | float)
        return super().default_schema(schema) if plain else self.generate_inner(schema["schema"])


def study_schema() -> dict[str, Any]:
    """Return the schema. It holds each key's type and range, but not which keys go together."""
    models = {kind: table_class(kind) for kind in MODEL_KINDS}
    tables = [TopTable, *map(table_class, SECTIONS), *models.values()]
    tables += [model.data_table for model in models.values()]
    places, schema = models_json_schema(
        [(table, "validation") for table in tables], schema_generator=_WithoutNull
    )
    link = {table: place for (table, _), place in places.items()}
    top = schema["$defs"].pop(TopTable.__name__)
    top["properties"] |= {name: link[table_class(name)] for name in SECTIONS}
    top["properties"] |= {"model": {"type": "object", "required": ["kind"]}, "data": {}}
    top["properties"]["model"]["properties"] = {"kind": {"enum": list(models)}}
    del schema["$defs"][table_class("detection").__name__]["required"]  # a preset has its kind
    kinds = [
        {
            "if": {"properties": {"model": {"properties": {"kind": {"const": kind}}}}},
            "then": {"properties": {"model": link[model], "data": link[model.data_table]}},
        }
        for kind, model in models.items()
    ]
    about = {"$schema": _WithoutNull.schema_dialect, "title": "A bayesinsp study"}
    return {**top, **schema, **about, "allOf": kinds}
