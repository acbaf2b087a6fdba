"""The window view: S1 and S2 on every point and all features, from the prefix sums."""
