"""What the loop delivers on TR 38.901 channels, against tuned open loop. See docs/field.md."""
