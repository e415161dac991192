"""Reading channels from files."""

import csv
import os

import numpy as np

from ma_env.channel import Channel
from ma_env.channels.rays import RAY_COLUMNS, channel_from_rays


def read_channels(source: str | os.PathLike[str], links: int | None = None) -> list[Channel]:
    """Read the first `links` channels of a path table, or all of them."""
    groups: dict[str, list[dict[str, str]]] = {}
    with open(source, newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            groups.setdefault(row.get("link", "0"), []).append(row)
    return [
        channel_from_rays(
            np.array([[float(row[column]) for column in RAY_COLUMNS] for row in rows]),
            np.array([row.get("los") == "1" for row in rows]),
            name,
        )
        for name, rows in list(groups.items())[:links]
    ]
