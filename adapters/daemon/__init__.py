"""Puts the daemon together. It stands above all of its parts."""
