"""Showing a run: the live page, the report and the progress line."""
