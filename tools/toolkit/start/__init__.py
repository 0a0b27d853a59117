"""tools/start: from a fresh clone to a serving cache."""
