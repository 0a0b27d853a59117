"""tools/check-install: each form that is handed out installs and serves."""
