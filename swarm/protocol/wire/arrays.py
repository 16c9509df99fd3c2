"""NumPy arrays as fields of a message: in JSON they are plain numbers, which round-trip exactly."""

from typing import Annotated, Any

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from swarm.problem.linalg import Array

_NUMBERS = core_schema.list_schema(core_schema.float_schema(allow_inf_nan=False, strict=True), fail_fast=True)
_TRIANGLE = core_schema.union_schema([_NUMBERS, core_schema.list_schema(_NUMBERS, fail_fast=True)])


def _unfold(rows: list[Any]) -> Array:
    if not rows or not isinstance(rows[0], list):
        return np.array(rows)
    if any(len(row) != k + 1 for k, row in enumerate(rows)):
        raise ValueError("a matrix is sent as the rows of its lower triangle")
    matrix = np.empty((len(rows), len(rows)))
    for k, row in enumerate(rows):
        matrix[k, : k + 1] = matrix[: k + 1, k] = row
    return matrix


def _fold(matrix: Array) -> Any:
    return matrix.tolist() if matrix.ndim == 1 else [row[: k + 1].tolist() for k, row in enumerate(matrix)]


def _vector(array: Any) -> Array:
    if not isinstance(array, np.ndarray) or array.ndim != 1:
        raise ValueError("it must be an array with one axis")
    return array if array.dtype.kind == "f" else array.astype(float)


def _matrix(array: Any) -> Array:
    if not isinstance(array, np.ndarray) or array.ndim != 2:
        return _vector(array)
    if len(array) != array.shape[1]:
        raise ValueError("a matrix must be square")
    return array if array.dtype.kind == "f" else array.astype(float)


def _field(wire: core_schema.CoreSchema, read: Any, write: Any, check: Any) -> GetPydanticSchema:
    return GetPydanticSchema(
        lambda _type, _handler: core_schema.json_or_python_schema(
            json_schema=core_schema.no_info_after_validator_function(read, wire),
            python_schema=core_schema.no_info_plain_validator_function(check),
            serialization=core_schema.plain_serializer_function_ser_schema(write, when_used="json"),
        )
    )


Vector = Annotated[Array, _field(_NUMBERS, np.array, np.ndarray.tolist, _vector)]
#: A symmetric matrix: the rows of its lower triangle, or a flat list if it is diagonal.
Matrix = Annotated[Array, _field(_TRIANGLE, _unfold, _fold, _matrix)]
