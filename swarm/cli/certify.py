"""`swarm certify`."""

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from swarm.cli.output import print_json
from swarm.errors import InputError
from swarm.text import printable

if TYPE_CHECKING:
    from swarm.analysis import Constants, RateCertificate

#: The same result twice: as JSON, and as lines of text.
_Report = tuple[dict[str, Any], list[str]]


def certify(
    scenario: Annotated[
        str | None, typer.Argument(help="A scenario file, or the name of a bundled one.")
    ] = None,
    mu_f: Annotated[float | None, typer.Option(help="The least curvature of any cost; may be 0.")] = None,
    l_f: Annotated[float | None, typer.Option(help="The greatest curvature of any cost.")] = None,
    mu_phi: Annotated[float | None, typer.Option(help="The mirror map's least curvature; else 1.")] = None,
    l_phi: Annotated[float | None, typer.Option(help="The mirror map's greatest curvature; else 1.")] = None,
    norm: Annotated[
        float | None,
        typer.Option("--lambda", help="The graph's norm ‖I − η₂L − 11ᵀ/n‖. Without it, one machine."),
    ] = None,
    step: Annotated[float | None, typer.Option(help="The step to certify; else the best.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Prove a rate for mirror descent, on a scenario or on all costs with the given curvature."""
    flags = {
        "--mu-f": mu_f,
        "--l-f": l_f,
        "--mu-phi": mu_phi,
        "--l-phi": l_phi,
        "--lambda": norm,
        "--step": step,
    }
    if scenario is not None:
        if given := [flag for flag, value in flags.items() if value is not None]:
            raise InputError(
                f"{given[0]} cannot be used with a scenario, which sets it. Give one or the other"
            )
        result, lines = _for_scenario(scenario)
    elif mu_f is None or l_f is None:
        raise InputError("give a scenario, or both --mu-f and --l-f, as in: swarm certify --mu-f 1 --l-f 2")
    else:
        from swarm.analysis import Constants

        constants = Constants(mu_f, l_f, 1.0 if mu_phi is None else mu_phi, 1.0 if l_phi is None else l_phi)
        result, lines = (_for_constants if mu_f else _for_merely_convex)(constants, norm, step)
    if as_json:
        print_json(result)
    else:
        print("\n".join(map(printable, lines)))


def _for_constants(constants: "Constants", norm: float | None, step: float | None) -> _Report:
    from swarm.analysis import centralised_rate, distributed_rate

    found = centralised_rate(constants, step) if norm is None else distributed_rate(constants, norm, step)
    if found is None:
        theorem = "Theorem 2" if norm is None else "Theorem 8"
        where = "any step tried" if step is None else "this step. Leave out --step to search for one"
        return _none(f"{theorem} proves no rate at {where}", step)
    lines = [_headline(found), _row("step", f"{found.step:.6g}"), _row("source", found.source)]
    return {"rate": found.rate, "step": found.step, "source": found.source}, lines


def _for_merely_convex(constants: "Constants", norm: float | None, step: float | None) -> _Report:
    from swarm.analysis import centralised_gap, distributed_gap

    result, lines = _none("a linear rate needs --mu-f above 0", step)
    found = centralised_gap(constants, step) if norm is None else distributed_gap(constants, norm, step)
    if found is None:
        return result | {"gap": None}, [*lines, "No O(1/K) bound was found either."]
    on_z, on_y = found.z_weight / found.epsilon, found.y_weight / found.epsilon
    start = f"{on_z:.6g} ‖z₀ − z*‖²" + (f" + {on_y:.6g} ‖y*‖²" if on_y else "")
    lines += [
        f"The mean of K iterates has a gap in cost of at most ({start}) / K.",
        _row("step", f"{found.step:.6g}"),
        _row("source", found.source),
    ]
    return result | {"gap": {"step": found.step, "z": on_z, "y": on_y, "source": found.source}}, lines


def _for_scenario(source: str) -> _Report:
    from swarm.orchestrator.certified import NoCertificateError, certify_mission
    from swarm.scenario import load_scenario, prepare

    mission = prepare(load_scenario(source))
    try:
        found = certify_mission(mission)
    except NoCertificateError as reason:
        result, lines = _none(str(reason), None)
        return result | {"settings": None, "rounds": None}, lines
    certificate, constants, (lambda_2, lambda_n) = found.certificate, found.constants, found.spectrum
    settings = {"kind": found.method.kind, **found.method.model_dump(mode="json", exclude_defaults=True)}
    tolerance, method, notes = (
        mission.config.stop.tolerance,
        mission.config.method,
        [*mission.notes, *found.notes],
    )
    if method != found.method and getattr(method, "steps", None) != "certified":
        notes.append(
            f"this is not proved for the scenario's own {method.kind} settings. "
            "Use those above, or `algorithm: {kind: mirror-descent, steps: certified}`"
        )
    lines = [
        _headline(certificate),
        _row(
            "rounds",
            f"at most {found.rounds:,} to a relative error of {tolerance:g}, plus start-up and stopping",
        ),
        _row("algorithm:", _yaml(settings)),
        _row("costs", f"curvature from {constants.mu_f:.4g} to {constants.l_f:.4g}"),
        _row("graph", f"λ₂ = {lambda_2:.4g}, λₙ = {lambda_n:.4g}"),
        _row("source", certificate.source),
        *(_row("note", note) for note in notes),
    ]
    return {
        "rate": certificate.rate,
        "step": certificate.step,
        "source": certificate.source,
        "settings": settings,
        "rounds": found.rounds,
        "tolerance": tolerance,
        "constants": asdict(constants) | {"lambda_2": lambda_2, "lambda_n": lambda_n},
        "notes": notes,
    }, lines


def _none(reason: str, step: float | None) -> _Report:
    return {"rate": None, "step": step, "reason": reason}, [f"There is no certificate: {reason}."]


def _headline(certificate: "RateCertificate") -> str:
    """The rate is rounded up, and keeps three digits of its distance from 1."""
    digits = max(5, 2 - math.floor(math.log10(certificate.decay)))
    rate = math.ceil(round(certificate.rate * 10**digits, 6)) / 10**digits
    return (
        f"Certified rate {rate:.{digits}f}: the bound on the squared error shrinks by this factor each round."
    )


def _row(label: str, text: str) -> str:
    return f"  {label:<10} {text}"


def _yaml(settings: dict[str, Any]) -> str:
    pairs = (
        f"{key}: {value if isinstance(value, str) else json.dumps(value)}" for key, value in settings.items()
    )
    return "{" + ", ".join(pairs) + "}"
