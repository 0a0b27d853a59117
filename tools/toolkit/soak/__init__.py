"""tools/soak: the load of tools/consistency for a long time, watching memory and descriptors."""
