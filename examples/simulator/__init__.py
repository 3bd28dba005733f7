"""A stand-in for the radio network: channels, receivers, and the power control in use today."""
