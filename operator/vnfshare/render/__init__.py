"""Kubernetes objects and mounted files for a plan, built with no API client."""
