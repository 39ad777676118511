"""Active shape models (Cootes et al.), in 2D from markers and in 3D from surfaces."""
