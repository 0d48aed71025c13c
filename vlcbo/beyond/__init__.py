"""All that the paper does not have, in one folder a question."""
