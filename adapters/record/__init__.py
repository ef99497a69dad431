"""The record of what the daemon heard, decided and sent. It adds nothing up: that is the journal's work."""
