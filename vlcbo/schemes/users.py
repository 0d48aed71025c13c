from vlcbo.beyond.receivers.users import Users as Users
