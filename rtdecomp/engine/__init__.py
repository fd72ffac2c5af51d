"""The node contract, the graph and the compiled loop that plays it."""
