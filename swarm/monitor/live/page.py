"""The page as one piece of HTML that needs nothing from anywhere else."""

import base64
import hashlib
import json
from importlib.resources import files
from string import Template

from swarm.monitor.extras import require
from swarm.monitor.record.trace import Trace
from swarm.monitor.view import view

#: In the order in which they are run.
_SCRIPTS = ("basics", "network", "plots", "shares", "page")


def state(trace: Trace, *, live: bool = False) -> str:
    """The view as JSON. It holds no `<`, so no name can end the element that it stands in."""
    return json.dumps(view(trace, live=live), allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def page(trace: Trace | None) -> str:
    """A report of ``trace``; or with none, the live page, which asks its server for `state.json`."""
    require("the page", "web", "plotly")
    static = files("swarm.monitor.live") / "static"
    scripts = [
        (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
        *((static / f"{name}.js").read_text(encoding="utf-8") for name in _SCRIPTS),
    ]
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    policy = [
        "default-src 'none'; base-uri 'none'; form-action 'none'; style-src 'unsafe-inline'; img-src data:",
        "script-src " + " ".join(f"'sha256-{digest}'" for digest in hashes),
        *(["connect-src 'self'"] if trace is None else []),
    ]
    return Template((static / "page.html").read_text(encoding="utf-8")).substitute(
        policy="; ".join(policy),
        style=(static / "page.css").read_text(encoding="utf-8"),
        state="null" if trace is None else state(trace),
        scripts="\n".join(f"<script>{script}</script>" for script in scripts),
    )
