"""Controllers that follow a moving user, and `track`, which runs one on a route."""
