"""The comparison of any methods: scoring, statistics and reports."""

from ma_env.moved import keep_old_names

keep_old_names(__name__)
