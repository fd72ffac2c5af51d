"""One node type a file, named after it. Each file defines `NODE`."""
