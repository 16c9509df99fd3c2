"""Rates and bounds that are proved for whole classes of costs, and the papers' reference dynamics.

See docs/reference/certificates.md and docs/reference/algorithms.md.
"""

from swarm.analysis.centralised import centralised_gap, centralised_rate, constrained_gap, constrained_rate
from swarm.analysis.certificate import GapCertificate, RateCertificate
from swarm.analysis.constants import Constants
from swarm.analysis.descent import centralised_descent
from swarm.analysis.distributed import distributed_gap, distributed_rate, graph_rate, mixing_norm
from swarm.analysis.figure import Panel, figure_one
from swarm.analysis.flows import Flow, centralised_flow, mirror_flow, zgs_flow
from swarm.analysis.rlc import mirror_prox_step, rlc_energy, rlc_gap, rlc_step
from swarm.analysis.zgs import ZgsBounds, zgs_bounds

__all__ = [
    "Constants",
    "Flow",
    "GapCertificate",
    "Panel",
    "RateCertificate",
    "ZgsBounds",
    "centralised_descent",
    "centralised_flow",
    "centralised_gap",
    "centralised_rate",
    "constrained_gap",
    "constrained_rate",
    "distributed_gap",
    "distributed_rate",
    "figure_one",
    "graph_rate",
    "mirror_flow",
    "mirror_prox_step",
    "mixing_norm",
    "rlc_energy",
    "rlc_gap",
    "rlc_step",
    "zgs_bounds",
    "zgs_flow",
]
