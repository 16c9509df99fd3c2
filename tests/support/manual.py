"""The manual's pages and their code blocks, so that tests can run what is printed."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def page(name):
    """The text of the README, or of the page with this file name anywhere under docs/."""
    [path] = [ROOT / name] if name == "README.md" else (ROOT / "docs").rglob(name)
    return path.read_text(encoding="utf-8")


def blocks(name, language):
    """The fenced code blocks of a page that are in one language."""
    return re.findall(rf"^```{language}\n(.*?)^```$", page(name), re.MULTILINE | re.DOTALL)
