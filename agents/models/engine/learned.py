"""All that an ensemble has learned, and that as a model's `state`."""

import copy
from collections.abc import Mapping

import numpy as np

from agents._support.stored import Arrays, NotStorableError, keys, read, read_keys, write, write_keys
from agents.models.engine.changes import Memories
from agents.models.engine.evidence import Units
from agents.models.engine.fit import Setting
from agents.models.engine.history import History
from agents.models.engine.items import Items, items_of, renumbered
from agents.models.engine.migrations import STATE_VERSION, migrated
from agents.models.engine.mixture import Mixture
from agents.models.engine.outliers import add_unfitted_rivals
from agents.models.engine.plan import Plan
from agents.rounds.candidates import Candidates


class Learned:
    """A model holds this and not its ensemble, whose plan refers to the model: a cycle would delay freeing both.

    Attributes:
        history: None until it has seen a candidate.
        units: From the first reward on.
        memories: The first ensemble makes them, since they follow its plan.
        n_fitted_items: The items that were known when all fits were last refitted.
        has_observed: Whether the history has seen the candidates of the rounds that come next.
        follows_up_to: The round until which a windfall is believed.
        observed: As in `Evidence`.
        approximation: What `Summary` last worked out, with what that depended on.
        failed_at: The first round of an update that did not finish, until the fits are made anew.
        sample_of_lost: Candidates and their weights, for `recall_lost_rounds`.
    """

    __stored__ = keys(
        history=("history", History),
        items=("items", Items),
        units=("units", Units),
        n_fitted_items=("n_fitted_items", int),
        has_observed=("has_observed", bool),
        rng=("rng", np.random.Generator),
        follows_up_to=("follows_up_to", int),
    )
    units: Units
    memories: Memories

    def __init__(self) -> None:
        self.rng = np.random.default_rng(0)
        self.forget()

    def forget(self) -> None:
        if "memories" in vars(self):
            self.memories = self.memories.emptied()
        self.history: History | None = None
        self.items = Items()
        self.n_fitted_items = 0
        self.has_observed = False
        self.follows_up_to = 0
        self.observed: list[Candidates] = []
        self.approximation: tuple[object, Mixture] | None = None
        self.failed_at: int | None = None
        self.sample_of_lost: tuple[Candidates, np.ndarray] | None = None

    def retire_items(self) -> None:
        """To make room for new ones."""
        assert self.history is not None
        played, _, weights = self.history.between(self.history.first, self.history.end)
        kept = self.items.retire_some(played, weights)
        self.history.set_items(renumbered(items_of(played), kept))
        self.n_fitted_items = self.items.count
        for memory in self.memories.ranked if self.items.count else ():
            memory.mixture.keep_items(kept, 2 * len(kept))

    def number_items_anew(self) -> None:
        """From the history's rows alone."""
        assert self.history is not None
        self.items = Items()
        played = self.items.note_plays(self.history.between(self.history.first, self.history.end).played)
        self.history.set_items(items_of(played))
        self.n_fitted_items = self.items.count

    def state(self, plan: Plan) -> Arrays | None:
        arrays = {"version": np.array(STATE_VERSION)}
        write_keys(self, arrays)
        if plan.changes:
            write_keys(self.memories, arrays)
        try:
            write(arrays, "mixtures", [one.mixture for one in self.memories.ranked], [Mixture])
        except NotStorableError:
            return None
        return {name: array.copy(order="K") for name, array in arrays.items()}

    def restore(self, plan: Plan, state: Mapping[str, np.ndarray]) -> None:
        """KeyError names an array that is missing, and then nothing has changed."""
        arrays = migrated(state)
        restored = Learned()
        restored.rng = copy.deepcopy(self.rng)
        read_keys(restored, arrays)
        restored.memories = _read_memories(plan, arrays)
        self.rng.bit_generator.state = restored.rng.bit_generator.state  # an agent may share it
        vars(self).update(vars(restored), rng=self.rng)
        for memory in self.memories.ranked:
            for member in memory.mixture.members:
                member.fit.share_generator(self.rng)


def _read_memories(plan: Plan, arrays: Arrays) -> Memories:
    memories = Memories(plan.changes)
    memories.start_with([_read_mixture(plan, arrays, at) for at in range(arrays["mixtures/count"].item())])
    if plan.changes:
        read_keys(memories, arrays)
    return memories


def _read_mixture(plan: Plan, arrays: Arrays, at: int) -> Mixture:
    setting = read(arrays, f"mixtures/{at}/setting", Setting)
    unfitted = Mixture(setting, plan.fits(setting), 0, 0, plan.weighting)
    if plan.outliers:
        add_unfitted_rivals(unfitted, plan.fits(setting), plan.outliers)
    return read(arrays, f"mixtures/{at}", Mixture, unfitted)
