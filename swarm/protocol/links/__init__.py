"""Reliable, paced exchange with each neighbour."""
