"""The physics in linear units. `sinr` states it readably, and `kernels` computes it fast."""
