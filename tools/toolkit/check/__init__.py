"""tools/check: every lint and test."""
