"""Several notes at once, as they are played: an image of the partials, a network, and a key for each note."""
