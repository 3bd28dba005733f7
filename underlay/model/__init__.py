"""The physics, over arrays in linear units."""
