"""Share virtual network functions among services, within their delay targets."""
