"""The proven optimum, and designs whose rate is guaranteed."""
