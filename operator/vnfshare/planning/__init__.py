"""From resources to a verified plan, and back. Pure: `plan`, the simulator and the operator all use it."""
