"""The horizon, and timed values to its slots. The daemon and `replay` share it, and hand it the time."""
