"""tools/consistency: a cluster under random load and disruption, with every response judged."""
