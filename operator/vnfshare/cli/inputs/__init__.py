"""What commands read: their shared options, files and the cluster."""
