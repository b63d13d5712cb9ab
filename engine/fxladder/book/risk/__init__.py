"""Limits, the kill switch, alarms and dead letters."""
