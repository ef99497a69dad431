"""Bundled problems and made-up data for them."""
