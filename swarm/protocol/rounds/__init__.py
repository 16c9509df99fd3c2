"""Running a ledger method: one exchange on each link, then one step."""
