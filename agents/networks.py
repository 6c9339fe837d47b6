"""A torch module that scores every arm with one shared network. It needs the extra `torch`."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from gymnasium import Space

from agents._support import checks
from agents.rounds.layout import Layout

checks.extra("torch", "torch")
import torch  # noqa: E402
from torch import nn  # noqa: E402

__all__ = ["ArmScorer"]


class ArmScorer(nn.Module):
    """A score for each arm, to serve as logits or as Q-values.

    A network on the flattened round must learn for each position apart what a good context is. This one applies the
    same weights to every arm. With several agents, each has a network of its own. All scores start equal.

    It takes observations of shape (*batch, *the space's shape), flattened or not, as a tensor or an array. It returns
    (*batch, n_arms), or (*batch, n_agents * n_arms).

    Args:
        observation_space, action_space: Those of one environment, with a dense context for each arm.
        hidden: The sizes of the hidden layers. Without any, the score is linear in the context.
        activation: The class of the function after each hidden layer.
    """

    _last_layer: type[nn.Linear] = nn.Linear

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        hidden: Sequence[int] = (),
        activation: type[nn.Module] = nn.ReLU,
    ) -> None:
        super().__init__()
        layout = Layout.of(observation_space, action_space)
        if layout.is_box:
            raise ValueError("an arm-scoring policy needs listed arms; for a Box action space use MlpPolicy")
        if layout.n_arriving:
            raise ValueError("an arm-scoring policy cannot tell which agent has arrived; use MultiInputPolicy")
        if layout.is_single or layout.is_sparse:
            raise ValueError(
                "an arm-scoring policy needs a dense context for each arm; use MlpPolicy or MultiInputPolicy"
            )
        self.round_shape = (layout.n_agents or 1, layout.n_arms, layout.n_features)
        sizes = [layout.n_features, *hidden]
        self.networks = nn.ModuleList()
        for _ in range(self.round_shape[0]):
            last = self._last_layer(sizes[-1], 1)
            nn.init.zeros_(last.weight)
            layers = [layer for pair in itertools.pairwise(sizes) for layer in (nn.Linear(*pair), activation())]
            self.networks.append(nn.Sequential(*layers, last))
        self._shape = (*layout.lead, layout.n_arms, *layout.context_shape)

    def forward(self, observations: Any) -> torch.Tensor:
        contexts = observations["contexts"] if isinstance(observations, Mapping) else observations
        like: Any = self.get_submodule("networks.0.0").weight  # `parameters` is empty in a functional call
        features = torch.as_tensor(contexts, dtype=like.dtype, device=like.device)
        is_flat = features.shape[-len(self._shape) :] != self._shape
        if is_flat and features.shape[-1:] != (torch.Size(self._shape).numel(),):
            raise ValueError(f"observations must end in the shape {self._shape}, or flattened; got {features.shape}")
        batch = features.shape[: -1 if is_flat else -len(self._shape)]
        rounds = features.reshape(-1, *self.round_shape)
        scores = torch.cat([network(rounds[:, agent])[..., 0] for agent, network in enumerate(self.networks)], dim=1)
        return scores.reshape(*batch, scores.shape[1])
