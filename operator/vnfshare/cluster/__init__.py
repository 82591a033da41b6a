"""The operator: watches a cluster, decides through `planning`, and writes what `render` gives."""
