"""The coarse view: the same scan on blocks of points, for small and slow changes."""
