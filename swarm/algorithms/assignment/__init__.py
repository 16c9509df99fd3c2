"""Assigns tasks to robots: interior-point steps find the prices, and an exact auction makes the choice whole."""

from swarm.algorithms.assignment.solve import AssignmentSolve

__all__ = ["AssignmentSolve"]
