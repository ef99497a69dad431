"""Learning a slow model, and choosing what it evaluates."""
