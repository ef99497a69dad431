"""The controller, and what it is made of. All of it is handed the time, and touches nothing."""
