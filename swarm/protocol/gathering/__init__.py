"""Collecting the agents' shares: along a spanning tree, or by relay."""
