"""An interior-point method in which each agent eliminates its own variables, leaving the prices."""
