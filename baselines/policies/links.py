"""Recognise a link that a run has met."""

import hashlib

import numpy as np

from ma_env.channels.formats.arrays import FIELDS
from ma_env.model.channel import Channel
from ma_env.model.route import Route


def link_id(link: Channel | Route) -> str:
    """A hash of the angles and gains in single precision: another CPU may draw or read their last digits otherwise."""
    channels = link.channels if isinstance(link, Route) else [link]
    numbers = np.concatenate([np.ravel(getattr(channel, field, 0)) for channel in channels for field in FIELDS])
    return hashlib.sha256(numbers.astype("<f4").tobytes()).hexdigest()[:16]
