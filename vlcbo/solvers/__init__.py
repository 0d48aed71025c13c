"""The optimisers. They see a `Problem`, which is link geometry alone: no room, file or figure."""
