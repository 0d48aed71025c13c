"""Our own methods, which are not in the paper: the proofs, the cells and the box."""
