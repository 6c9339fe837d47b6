"""Registers every environment id. Entry points are strings, so nothing loads until it is made."""

from dataclasses import fields

import gymnasium as gym

from estc_gym.envs.specs import SpecWithSyncFallback

_PLACES = {
    "LassoBandit-v0": "families:LassoBandit",
    "LowRankBandit-v0": "families:LowRankBandit",
    "GroupSparseBandit-v0": "families:GroupSparseBandit",
    "MultiAgentLassoBandit-v0": "families:MultiAgentLassoBandit",
    "PerArmLassoBandit-v0": "per_arm:PerArmLassoBandit",
    "HardSparseBandit-v0": "special:HardSparseBandit",
    "BilinearBandit-v0": "special:BilinearBandit",
    "HypercubeBandit-v0": "special:HypercubeBandit",
    "WheelBandit-v0": "wheel:WheelBandit",
    "SparseFeaturesBandit-v0": "hashed:SparseFeaturesBandit",
    "SelectionBandit-v1": "tables:SelectionBanditV1",
    "ClassificationBandit-v1": "tables:ClassificationBanditV1",
    "DigitsBandit-v1": "tables:DigitsBanditV1",
    "SelectionBandit-v0": "tables:SelectionBandit",
    "ClassificationBandit-v0": "tables:ClassificationBandit",
    "DigitsBandit-v0": "tables:DigitsBandit",
    "SparsePlusLowRankBandit-v0": "sums:SparsePlusLowRankBandit",
    "SharedPlusSparseBandit-v0": "sums:SharedPlusSparseBandit",
    "TensorBandit-v0": "sums:TensorBandit",
    "MultiTaskBandit-v0": "multi_task:MultiTaskBandit",
    "ClickBandit-v0": "everyday:ClickBandit",
    "CatalogueBandit-v0": "everyday:CatalogueBandit",
    "RatingsBandit-v0": "ratings:RatingsBandit",
}
_VECTORISED_MODULES = ("families", "per_arm", "sums", "multi_task", "everyday")
_NATIVELY_VECTORISED = [one for one, place in _PLACES.items() if place.startswith(_VECTORISED_MODULES)]
ENV_IDS = tuple(_PLACES)

for _id, _place in _PLACES.items():
    gym.register(
        _id,
        entry_point=f"estc_gym.envs.{_place}",
        vector_entry_point=f"estc_gym.envs.vector:{_id.removesuffix('-v0')}" if _id in _NATIVELY_VECTORISED else None,
        # The round loop checks order and actions itself, in less time than Gymnasium's two default wrappers.
        order_enforce=False,
        disable_env_checker=True,
    )
for _id in ("ClickBandit-v0", "CatalogueBandit-v0"):
    _spec = gym.spec(_id)
    gym.registry[_id] = SpecWithSyncFallback(
        **{one.name: getattr(_spec, one.name) for one in fields(_spec) if one.init}
    )
