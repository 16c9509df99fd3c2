"""Who belongs to the swarm, and on what settings."""
