"""Readers of users' files, and the one way in which tables are written."""
