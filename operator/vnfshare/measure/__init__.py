"""Measured rates and delays: reading them from Prometheus, and following the load."""
