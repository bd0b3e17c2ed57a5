"""Saved runs. docs/files.md defines the format."""
