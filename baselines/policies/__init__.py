"""What any policy needs to be a method, and the floor that acts at random. The learned ones are in `agents`."""
