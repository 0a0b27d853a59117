"""tools/package: a Debian package."""
