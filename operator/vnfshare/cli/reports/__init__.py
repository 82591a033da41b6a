"""What commands say of a plan or a cluster."""
