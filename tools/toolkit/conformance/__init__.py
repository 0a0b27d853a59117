"""tools/conformance: the public suite http-cache-tests."""
