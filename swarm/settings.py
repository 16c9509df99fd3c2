"""The base of every group of settings that a user can write in a scenario file."""

from pydantic import BaseModel, ConfigDict

from swarm import startup


class Settings(BaseModel):
    """Frozen, finite, and with no unknown keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=startup.describe_fields,
        defer_build=True,
    )
