"""A case's identity: those of its settings that a restart must leave as they are."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from threefold.studies.formulas.algebra import FormulaError
from threefold.studies.formulas.expressions import Scope
from threefold.studies.formulas.terms import TimeTable
from threefold.studies.inputs.section import flattened
from threefold.studies.inputs.systems import system_named
from threefold.studies.inputs.timing import pieces_of

_FREE = ("output", "measured", "petsc")


def identity_of(resolved: Mapping[str, Any], mesh: Mapping[str, Any]) -> dict[str, Any]:
    """The identity of a case, from its `resolved` values and the identity of its mesh."""
    values = {key: value for key, value in resolved.items() if key not in _FREE}
    values["time"] = {key: value for key, value in values.get("time", {}).items() if key != "end"}
    # The other outputs may change, but a history must not mix recovered values with plain ones.
    values["output"] = {"recovered": resolved["output"]["recovered"]}
    return values | {"mesh": mesh, "adapt": "given" if resolved.get("adapt") else {}}


def outline_of(values: Mapping[str, Any]) -> dict[str, Any]:
    """The part of an identity, or of a case as typed, that decides what a checkpoint holds.

    It must agree before the checkpoint's mesh and functions are worth loading.
    """
    outline = {key: values[key] for key in ("study", "problem", "mesh") if key in values}
    kinds = "boundary", "region", *system_named(values.get("problem")).tables_of_facets
    places = flattened({kind: values.get(kind, {}) for kind in kinds})
    outline |= {key: "given" for key in places if key.endswith(".where")}
    return outline | {key: "given" for key in ("time", "adapt") if values.get(key)}


def up_to(identity: Mapping[str, Any], time: float) -> dict[str, Any]:
    """An identity without what its tables in time and its `steps` say of times after `time`."""
    scope = Scope(identity.get("constants", {}))

    def cut(value: Any) -> Any:
        if isinstance(value, list):
            return [cut(item) for item in value]
        if not isinstance(value, dict):
            return value
        if not _is_table(value):
            return {key: cut(item) for key, item in value.items()}
        try:
            times, values, kind = scope.table_rows(value)
        except FormulaError:
            return value  # it uses I, whose size is not known here
        columns = values.reshape(len(times), -1).T
        last = [float(f"{TimeTable(times, own, kind == 'step').at(time):.12g}") for own in columns]
        rows = np.column_stack([times, *columns])[times < time].tolist()
        return {"table": [*rows, [time, *last]], "interpolation": kind}

    values = cut({key: value for key, value in identity.items() if key != "mesh"})
    if steps := values.get("time", {}).get("steps"):
        values["time"]["steps"] = [list(piece) for piece in pieces_of(steps) if piece[0] < time]
    return values | {"mesh": identity.get("mesh")}


def _is_table(value: Mapping[str, Any]) -> bool:
    """Whether a value is a table in time, as opposed to a table of keys."""
    rows = value.get("table")
    return (
        isinstance(rows, list)
        and bool(rows)
        and all(isinstance(row, list) for row in rows)
        and set(value) <= {"table", "interpolation"}
    )
