"""The comparison of any methods: scoring, statistics and reports."""
