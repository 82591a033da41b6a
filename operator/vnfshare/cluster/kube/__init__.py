"""API access: the client, the watches, the cache that they fill, the Lease and the writer."""
