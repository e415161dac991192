"""Methods that do not learn, and the comparison of any methods."""
