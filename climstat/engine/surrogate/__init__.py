"""The translation random field A = F⁻¹(Φ(G)): its marginals, its modes, and its tails."""
