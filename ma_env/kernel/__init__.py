"""The compiled numerics: the fixed point on SIMD lanes, antenna motion and the observation."""
