"""The stored rivals, on more seeds than the package stores."""

from agents import registry
from estc_gym.bench.planning.jobs import Entrant, Job, Setting
from estc_gym.bench.running.runner import Runner
from estc_gym.bench.studies.suite import standings

MAIN_RIVALS = ("adaptive-estc", "linucb", "lints", "greedy", "sa-lasso", "random")


def further_jobs(setting: Setting, stored: dict[str, standings.Outcome], n_seeds: int, runner: Runner) -> list[Job]:
    """For the main rivals, and those that could be the best of all or of the untuned. They keep their tuned arguments.

    The others, among them the slow ones, could change no multiple.
    """
    n_stored = len(stored["random"].regrets)
    if n_seeds <= n_stored:
        return []
    wanted = set(MAIN_RIVALS)
    for field in (stored, standings.untuned(stored)):
        ranking = standings.ranking(field, n_stored)
        wanted |= set(ranking.loc[~ranking["behind"], "agent"])
    jobs = []
    for label in (one for one in stored if one in wanted):
        name = label.removesuffix(standings.UNTUNED)
        entrant = Entrant.of(
            name if registry.is_built_in(name) else registry.BUILT_IN[name], stored[label].arguments, label
        )
        if reason := runner.refusal(setting, entrant, n_stored):
            runner.tell(f"a rival that may be the best is left out: {reason}")
        else:
            jobs += [Job(setting, entrant, seed) for seed in range(n_stored, n_seeds)]
    return jobs


def on_seeds(
    stored: dict[str, standings.Outcome], n_seeds: int, jobs: list[Job], runner: Runner
) -> dict[str, standings.Outcome]:
    """The rivals that have that many seeds, with those of the `further_jobs` of their problem."""
    found = {}
    for label, outcome in stored.items():
        keys = [job.key for job in jobs if job.entrant.label == label]
        if keys and all(key in runner.records for key in keys):
            outcome = standings.extended(outcome, [runner.records[key] for key in keys])
        if len(outcome.regrets) >= n_seeds:
            found[label] = outcome
    return found
