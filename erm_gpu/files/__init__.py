"""Saved runs, and writing files so that a failure loses nothing."""
