"""The greatest weighted sum of SE, a problem with many local optima."""
