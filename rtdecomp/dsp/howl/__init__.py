"""The howl guard: the last defence against feedback, which needs no model of the room."""
