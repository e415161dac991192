"""The compiled numerics: the fixed point on SIMD lanes, antenna motion and the observation."""

from ma_env.moved import keep_old_names

keep_old_names(__name__)
