"""What can be trusted at a maximum."""
