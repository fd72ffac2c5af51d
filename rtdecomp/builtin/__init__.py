"""The sounds and models that need no file: all that a `builtin:` name can mean, and the demo phrase."""
