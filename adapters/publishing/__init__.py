"""From the controller's reports to messages, and what is still to be sent."""
