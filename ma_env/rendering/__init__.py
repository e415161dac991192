"""Pictures of episodes. matplotlib loads with the first frame."""

from typing import NamedTuple

RENDER_MODES = ["human", "rgb_array"]
RENDER_FPS = 4


class Words(NamedTuple):
    """What a picture calls an objective."""

    name: str
    title: str
    unit: str
    aim: str


OBJECTIVE_WORDS = {
    "ee": Words("EE", "Energy efficiency (EE)", "bit/s/Hz/W", "for each joule"),
    "rate": Words("rate", "Rate", "bit/s/Hz", "in each second"),
}
