"""Live networks: checking a change, and carrying it out."""
