"""The paper's Algorithm 1: alternating optimisation."""
