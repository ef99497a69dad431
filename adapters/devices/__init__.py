"""What each device is sent, and when."""
