"""Statuses, events and gauges."""
