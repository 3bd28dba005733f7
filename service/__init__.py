"""What users run: the HTTP API, the console page and the command line."""
