"""Methods that place the antennas for one channel, and their registry."""
