from vlcbo.beyond.motion.replay import Schedule as Schedule
