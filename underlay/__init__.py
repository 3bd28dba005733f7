"""Power control for massive MIMO networks with underlaid D2D links."""
