from vlcbo.beyond.motion.follow import Schedule as Schedule
