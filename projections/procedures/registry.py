"""From a study's `[procedures]` tables to procedures, and their parameters by dotted path."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import MISSING, Field, fields, is_dataclass, replace
from functools import cache
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from projections.procedures.base import Procedure
from projections.procedures.custom import Custom, load_custom
from scal.errors import InputError, suggest
from scal.settings.projection import ProcedureSettings

# The module of each built-in family. A module is imported only when a study uses it.
FAMILIES = {
    "constant": "constant",
    "maxdec": "constant",
    "cmp1": "eastern",
    "cmp2": "eastern",
    "scal": "assessed",
    "lw": "lw_pw",
    "pw": "lw_pw",
    "br_adopted": "adopted",
    "mcc11": "adopted",
} | {
    name: name
    for name in ("fxp", "br", "ea", "tn", "f01", "indicator", "tc", "ai", "index_ratio")
    + ("sbt_cmp1", "sbt_cmp2", "sbt_cmp3", "sbt_cmp4")
}


def family_class(family: str) -> type[Procedure]:
    if family not in FAMILIES:
        raise InputError(
            f'There is no family "{family}". {suggest(family, FAMILIES)} Name your own as "file.py:function".'
        )
    members = vars(import_module(f"projections.procedures.{FAMILIES[family]}")).values()
    return next(one for one in members if isinstance(one, type) and vars(one).get("family") == family)


def build_procedure(name: str, settings: ProcedureSettings, folder: Path = Path()) -> Procedure:
    """The procedure that a table of the study describes. `folder` is the base of a user's file."""
    with naming(name):
        if ":" in settings.family:
            return load_custom(settings.family, folder, settings.parameters)
        if settings.family.endswith(".py"):
            raise InputError(f'Name the function too, as in "{settings.family}:rule".')
        family = family_class(settings.family.lower())
        return _validated(family, _over_defaults(family, settings.parameters, {}, ""))


def _validated(family: Any, parameters: Mapping[str, Any]) -> Procedure:
    try:
        return _validator(family).validate_python([parameters])[0]
    except ValidationError as error:
        first = error.errors()[0]
        # pydantic adds the members of a union to the path.
        path = ".".join(str(part) for part in first["loc"][1:] if not _is_type_name(str(part)))
        raise InputError(f"{path or 'parameters'}: {first['msg']}.") from error


@contextmanager
def naming(procedure: str) -> Iterator[None]:
    """Put the procedure's name on an error."""
    try:
        yield
    except InputError as error:
        raise InputError(f'Procedure "{procedure}": {error}') from error


def parameter_values(value: Any, prefix: str = "") -> dict[str, float]:
    """Every number that can be tuned, by dotted path."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return {prefix: float(value)}
    found: dict[str, float] = {}
    for key, child in _children(value).items():
        found |= parameter_values(child, f"{prefix}.{key}" if prefix else key)
    return found


def with_parameters(procedure: Procedure, values: Mapping[str, float]) -> Procedure:
    """A copy with new values at these dotted paths."""
    known = parameter_values(procedure)
    for path in values:
        if path not in known:
            raise InputError(f'There is no parameter "{path}" that can be tuned. {suggest(path, known)}')
    changed = _replaced(procedure, values, "")
    if not isinstance(changed, Custom):
        settings = [one.name for one in fields(changed) if not one.metadata.get("derived")]
        _validated(type(changed), {name: getattr(changed, name) for name in settings})
    return changed


def _children(value: Any) -> dict[str, Any]:
    if isinstance(value, Custom):
        return value.parameters
    if is_dataclass(value):
        own = [one.name for one in fields(value) if not {"static", "derived"} & set(one.metadata)]
        return {name: getattr(value, name) for name in own}
    if isinstance(value, tuple | list):
        return {str(position): item for position, item in enumerate(value)}
    return dict(value) if isinstance(value, Mapping) else {}


def _replaced(value: Any, values: Mapping[str, float], prefix: str) -> Any:
    if not any(path.startswith(prefix) for path in values):
        return value
    children = {
        key: float(values[prefix + key])
        if prefix + key in values
        else _replaced(one, values, f"{prefix}{key}.")
        for key, one in _children(value).items()
    }
    if isinstance(value, Custom):
        return value.with_parameters(children)
    if is_dataclass(value):
        return replace(value, **children)  # type: ignore[type-var]
    return type(value)(children.values()) if isinstance(value, tuple | list) else children


def _over_defaults(family: Any, given: Mapping[str, Any], defaults: dict[str, Any], prefix: str) -> dict:
    """Check the keys, and let a nested table change only the keys that it names."""
    known = {one.name: one for one in fields(family) if not one.metadata.get("derived")}
    merged = dict(defaults)
    for key, value in given.items():
        if key not in known:
            raise InputError(f'There is no parameter "{prefix}{key}". {suggest(key, known)}')
        default = defaults.get(key, _default(known[key]))
        if is_dataclass(default) and isinstance(value, Mapping):
            value = _over_defaults(default, value, dict(vars(default)), f"{prefix}{key}.")
        merged[key] = value
    return merged


def _default(field: Field) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()


def _is_type_name(part: str) -> bool:
    return "[" in part or part in ("float", "int", "str", "constrained-float", "constrained-int")


@cache
def _validator(family: Any) -> TypeAdapter:
    # A standard dataclass takes pydantic's configuration only from a type around it.
    config = ConfigDict(extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)
    return TypeAdapter(list[family], config=config)
