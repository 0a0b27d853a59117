"""tools/fuzz: libFuzzer on the targets in tests/fuzz."""
