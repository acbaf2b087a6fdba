"""One stream: its arrays, the compiled loop over them, and the way in and out."""
