"""Holds the planning model to real servers."""
