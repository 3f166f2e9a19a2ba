"""Jobs of several runs, such as a cycle-life campaign."""
