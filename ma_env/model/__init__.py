"""The problem: a system, its channel, and the rate and energy efficiency of a layout."""
