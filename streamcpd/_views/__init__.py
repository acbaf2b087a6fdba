"""Each view says only "a candidate, here, this strong". None knows of another."""
