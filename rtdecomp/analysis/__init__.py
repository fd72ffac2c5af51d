"""The non-causal methods, which see a whole recording at once."""
