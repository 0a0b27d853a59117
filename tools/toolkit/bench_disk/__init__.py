"""Measures the disk tier at scale."""
