"""Make pods, files and addresses match the stored instances."""
