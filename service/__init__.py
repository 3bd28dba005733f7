"""The front doors: HTTP, the console page and the command line."""
