"""Where the first release's manual imported from, for users' own closures."""
