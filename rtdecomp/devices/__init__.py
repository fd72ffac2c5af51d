"""Sound cards: finding them, choosing a route through them, and keeping a stream open on it."""
