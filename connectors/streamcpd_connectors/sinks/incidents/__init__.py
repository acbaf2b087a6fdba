"""Incidents for people: what the report, the live page, the log and the alerts share."""
