"""From points to incidents: each feature's surprise, its group's evidence, an incident's life."""
