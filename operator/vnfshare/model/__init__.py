"""The queueing and cost model, the plan that every strategy edits, and its verifier. Pure: no I/O."""
