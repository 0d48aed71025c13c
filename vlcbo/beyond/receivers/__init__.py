"""Arrays of fixed PDs, and several users at once."""
