"""The wire models: requests, changes, results and jobs as users write and read them."""
