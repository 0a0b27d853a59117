"""Memory and service under each kind of overload, against the bound in docs/limits.md."""
