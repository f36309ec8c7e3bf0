"""Plain messages that name their place in a study file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from bayesinsp.core.errors import InputError, suggest
from bayesinsp.core.text import printable


def validated(table: type[Any], given: Any, prefix: Sequence[str] = ()) -> Any:
    """Return `given` as that table of the schema, or raise an InputError that names the key."""
    try:
        return table.model_validate(given)
    except ValidationError as error:
        raise InputError(printable(_message(table, given, prefix, error.errors()))) from None


def tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """Yield the tables that a field's type mentions."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    else:
        for argument in get_args(annotation):
            yield from tables_in(argument)


def _message(table: type[BaseModel], given: Any, prefix: Sequence[str], errors: Any) -> str:
    located = [(_path(given, error), error) for error in errors]
    for path, error in located:
        if error["type"] == "extra_forbidden" and path[-1] not in (keys := _keys(table, path[:-1])):
            return f"{_key(prefix, path)} is an unknown key. {suggest(path[-1], keys)}"
    path, error = max(located, key=lambda item: (item[1]["type"] == "value_error", len(item[0])))
    key = _key(prefix, path)
    if error["type"] == "missing":
        return f"{key} is missing. Add it."
    if error["type"] == "value_error":
        return f"{key}: {error['msg'].removeprefix('Value error, ')}".removeprefix(": ")
    if error["type"] == "extra_forbidden":
        return f"{key} does not go with the keys beside it. Remove it."
    wanted = dict.fromkeys(_wanted(other) for place, other in located if place == path)
    shown = repr(error["input"])
    shown = shown if len(shown) <= 60 else shown[:59] + "…"
    return f"{key} is {shown}, but it {', or it '.join(wanted)}. Correct it."


def _wanted(error: Any) -> str:
    if error["type"] in ("model_type", "dict_type", "model_attributes_type"):
        return "should be a table"
    text = error["msg"].replace("valid integer", "whole number").replace("valid ", "")
    return text[text.index("should") :] if "should" in text else f"is refused ({text})"


def _path(given: Any, error: Any) -> list[Any]:
    """Return the error's location without the names of a union's members."""
    path = []
    for part in error["loc"]:
        if (isinstance(given, dict) and part in given) or (
            isinstance(given, list) and isinstance(part, int)
        ):
            path.append(part)
            given = given[part]
    return [*path, error["loc"][-1]] if error["type"] == "missing" else path


def _keys(table: type[BaseModel], path: Sequence[Any]) -> list[str]:
    tables = [table]
    for part in (part for part in path if isinstance(part, str)):
        fields = [t.model_fields[part] for t in tables if part in t.model_fields]
        tables = [inner for field in fields for inner in tables_in(field.annotation)]
    return list(dict.fromkeys(key for table in tables for key in table.model_fields))


def _key(prefix: Sequence[str], path: Sequence[Any]) -> str:
    parts = [f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in [*prefix, *path]]
    return "".join(parts).lstrip(".")


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Put the place in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(prefix.rstrip(": ")):
            error.args = (f"{prefix}{error}",)
        raise
