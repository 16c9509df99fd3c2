"""One agent's protocol, with no I/O."""
