"""Pictures of the round just played: the arms' values, the choice and the regret so far."""

from typing import NamedTuple

import numpy as np

_MOST_AGENTS_DRAWN = 5
_MOST_ARMS_LISTED = 20


class Frame(NamedTuple):
    round: int
    horizon: int
    cumulative_regret: float
    values: np.ndarray | None
    action: np.ndarray | None

    @property
    def title(self) -> str:
        return f"round {self.round} of {self.horizon}, regret so far {self.cumulative_regret:.2f}"

    def players(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each player, the values and a mask of what it chose. On the hypercube an arm is a coordinate, and
        it counts as chosen where the action is positive."""
        if self.values is None or self.action is None:
            return []
        if self.action.shape == self.values.shape:
            return [(self.values, self.action > 0)]
        values = np.atleast_2d(self.values)
        return list(zip(values, np.arange(values.shape[1]) == self.action.reshape(-1, 1), strict=True))


def as_text(frame: Frame) -> str:
    lines, players = [frame.title], frame.players()
    for player, (values, chosen) in enumerate(players):
        if len(players) > 1:
            lines.append(f"agent {player}")
        listed = sorted({*np.argsort(-values)[:_MOST_ARMS_LISTED].tolist(), int(chosen.argmax())})
        for arm in listed:
            marks = " chosen" if chosen[arm] else ""
            if values[arm] == values.max():
                marks += " best"
            lines.append(f"  arm {arm:>3} {values[arm]:+8.3f}{marks}")
        if len(listed) < len(values):
            lines.append(f"  and {len(values) - len(listed)} arms of lower value")
    return "\n".join(lines) + "\n"


def as_image(frame: Frame) -> np.ndarray:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(6.4, 4.0), dpi=100)
    figure.suptitle(frame.title, x=0.02, ha="left")
    players = frame.players()[:_MOST_AGENTS_DRAWN]
    for position, (values, chosen) in enumerate(players, start=1):
        axes = figure.add_subplot(len(players), 1, position)
        edges = np.arange(len(values) + 1) - 0.5
        axes.stairs(values, edges, fill=True, color="#BBBBBB")
        axes.stairs(values * chosen, edges, fill=True, color="#0072B2", label="chosen")
        axes.plot(values.argmax(), values.max(), "*", color="#D55E00", markersize=12, label="best", clip_on=False)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(ylabel="value", xlabel="arm")
        axes.label_outer()
        if position == 1:
            figure.legend(loc="upper right", ncols=2, frameon=False, columnspacing=1)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
