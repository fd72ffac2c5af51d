"""One command a file. Each adds itself to `cli.common.app`, and imports what is slow only when it runs."""
