"""tools/replay-traces: every policy over a set of traces."""
