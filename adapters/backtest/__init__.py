"""Runs a problem through a recorded feed, as the daemon would have."""
