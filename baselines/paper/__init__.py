"""The paper's figures, its claims, and its equations as printed."""
