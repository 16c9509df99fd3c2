"""Compares methods, and reproduces the papers' experiments."""
