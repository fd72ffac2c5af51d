"""One command a file. Each defines `register(app)`, and imports what is slow only when it runs."""
