"""The checked network, as columns: what is validated, stored, edited and solved."""
