"""What a stream remembers, and the one decision on each candidate."""
