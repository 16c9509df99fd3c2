"""The base of every record that travels between agents, and its array fields.

Validation checks types, axes and finiteness. A model whose fields must agree in size checks that itself, in
a ``model_validator``, since a neighbour may send anything.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, GetPydanticSchema
from pydantic_core import core_schema

from swarm import arrays, startup


class Payload(BaseModel):
    """A frozen record of numbers, text and arrays. Readers ignore fields that they do not know."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, use_attribute_docstrings=startup.describe_fields, defer_build=True
    )


def _array(dtype: type, *axes: int) -> GetPydanticSchema:
    def check(array: Any) -> Any:
        if not isinstance(array, np.ndarray) or array.dtype != dtype or array.ndim not in axes:
            raise ValueError(f"it must be an array of {dtype.__name__} with {axes} axes")
        if dtype is np.float64 and np.count_nonzero(np.isfinite(array)) != array.size:
            raise ValueError("it holds NaN or infinity")
        return array

    schema = core_schema.no_info_plain_validator_function(check)
    return GetPydanticSchema(lambda _type, _handler: schema)


#: Finite doubles with one axis, with two, or with one to three.
Floats = Annotated[arrays.Array, _array(np.float64, 1)]
Rows = Annotated[arrays.Array, _array(np.float64, 2)]
Block = Annotated[arrays.Array, _array(np.float64, 1, 2, 3)]
#: 64-bit integers with one axis.
Integers = Annotated[arrays.Indices, _array(np.int64, 1)]
