"""Wrappers that change when rewards arrive, which arms are on offer, or what a harness sees."""

from estc_gym.wrappers import vector
from estc_gym.wrappers.delays import DelayedRewards, Feedback
from estc_gym.wrappers.infos import ArrayInfo, InfoAtReset
from estc_gym.wrappers.masks import AvailableArms, Slates
from estc_gym.wrappers.previous_play import PreviousPlay

__all__ = [
    "ArrayInfo",
    "AvailableArms",
    "DelayedRewards",
    "Feedback",
    "InfoAtReset",
    "PreviousPlay",
    "Slates",
    "vector",
]
