"""What a user states: costs, factors, domains, constraints and totals."""
