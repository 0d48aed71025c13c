"""The paper's claims: one definition of each, for one pose and for a population."""
