"""What can be known of a problem without solving it."""
