"""tools/write-fixture: what this version stores, for later versions to open."""
