"""Changing a voice: its pitch, its formants, and the spacing and balance of its partials."""
