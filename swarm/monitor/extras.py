"""Optional dependencies."""

from importlib.util import find_spec

from swarm.errors import InputError


def require(purpose: str, extra: str, *packages: str) -> None:
    """Raise InputError unless these packages are installed. They are not imported."""
    if missing := [package for package in packages if find_spec(package) is None]:
        raise InputError(
            f"{purpose} needs {' and '.join(missing)}. In a checkout, run: pip install '.[{extra}]'"
        )
