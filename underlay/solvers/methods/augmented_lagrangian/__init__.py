"""The augmented Lagrangian, for a mean or a sum above floors in a large network."""
