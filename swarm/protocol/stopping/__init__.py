"""Judging a ledger method's estimate."""
