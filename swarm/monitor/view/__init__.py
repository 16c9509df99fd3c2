"""What is shown of a trace, as plain data of bounded size. The page and the pictures only draw it."""

from swarm.monitor.view.overview import view

__all__ = ["view"]
