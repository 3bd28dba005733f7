"""From a user's file of measurements to a request: `underlay.import_file` and `underlay import`."""
