"""A released import path. The code is in ``swarm.orchestrator.certified``."""

from swarm.orchestrator.certified import Guarantee, NoCertificateError, certify_mission, with_certified_steps

__all__ = ["Guarantee", "NoCertificateError", "certify_mission", "with_certified_steps"]
