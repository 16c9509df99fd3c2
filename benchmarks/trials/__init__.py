"""Measurements of swarm-descent. They keep to the public API, so that the last release can run them too."""
