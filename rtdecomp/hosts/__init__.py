"""What drives the engine: a sound card, a file or a program."""
