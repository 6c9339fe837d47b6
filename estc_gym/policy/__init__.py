"""An encoder and an agent, serving decisions."""

from estc_gym.policy.serving import Policy

__all__ = ["Policy"]
