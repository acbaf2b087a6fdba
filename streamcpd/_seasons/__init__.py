"""Find a repeating profile, learn it, and take it out of the stream."""
