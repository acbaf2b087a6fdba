"""Changes of shape: stretches of a series, summarised so that a distance can compare them."""
