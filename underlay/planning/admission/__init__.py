"""Which links to serve when their minimum rates cannot all be met."""
