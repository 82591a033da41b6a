"""Real requests through real pods: load along a service's graph, and the profile of a type."""
