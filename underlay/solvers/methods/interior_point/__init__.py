"""The primal-dual interior-point method, for problems with constraints beyond power limits."""
