"""One file for each format of channel file, and what the formats share."""
