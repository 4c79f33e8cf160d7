"""Blocks that work on samples."""
