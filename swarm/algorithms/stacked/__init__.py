"""Runs a ledger method for all agents at once: each vector gains a row for each agent or link end."""
