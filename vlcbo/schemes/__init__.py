"""What a user asks for, one file each. A scheme turns poses into links, solves, and checks."""
