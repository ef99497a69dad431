"""From sensors' readings and events to environments."""
