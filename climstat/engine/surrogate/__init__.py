"""The translation random field A = F⁻¹(Φ(G)): its marginals, its modes, and its tails.

Equations are numbered as in Field, Constantine and Boslough (2013), "Statistical surrogate models for
prediction of high-consequence climate change". The manual has a table of them.
"""
