"""Takes a recording of a struck or plucked object apart into its modes and its attack."""
