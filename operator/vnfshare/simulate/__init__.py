"""Replay load against strategies, and run plans request by request. No cluster is involved."""
