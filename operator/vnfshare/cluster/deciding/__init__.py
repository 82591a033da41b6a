"""Feed each pool's ledger from the state, and copy its plan into the desired instances."""
