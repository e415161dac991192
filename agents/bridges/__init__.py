"""Bridges to RL libraries, and to policies that were trained with them."""
