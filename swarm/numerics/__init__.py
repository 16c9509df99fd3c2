"""One machine's mathematics: summaries, Newton steps, QPs and the distance to an optimum."""
