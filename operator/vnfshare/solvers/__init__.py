"""Searches and convex programs that several strategies use. They know nothing of any strategy."""
