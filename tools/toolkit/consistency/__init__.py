"""tools/consistency: a cluster under random load and upheaval, with every response judged."""
