"""Methods that choose powers."""
