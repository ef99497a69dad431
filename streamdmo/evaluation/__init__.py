"""The way that every evaluation takes: repair, tolerances, counting, and the sentinels that detect a change."""
