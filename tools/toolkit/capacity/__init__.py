"""tools/capacity: what a full cache costs and keeps."""
