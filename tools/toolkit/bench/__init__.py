"""tools/bench: Larder against other caches."""
