"""A cost that respects dependence across space and between fields (Nosedal-Sanchez et al., 2016)."""
