"""Runs a plan, in the simulator or over a broker, and writes compose files."""
