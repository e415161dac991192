"""Pictures of episodes. matplotlib loads with the first frame."""

RENDER_MODES = ["human", "rgb_array"]
RENDER_FPS = 4
