"""The place of `Users` that stored pickles name."""

from vlcbo.beyond.receivers.users import Users as Users
