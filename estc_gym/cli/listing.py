"""The command `list`."""

import argparse
import json
from importlib import resources

from estc_gym.cli.printing import print_table


def run_list(arguments: argparse.Namespace) -> None:
    stored = json.loads(resources.files("estc_gym.bench.planning").joinpath("catalogue.json").read_bytes())
    if arguments.name is None:
        print_table(["env", "agents"], [(env_id, players) for env_id, (_, players) in stored["envs"].items()])
        print()
        print_table(["env", "what it is"], [(env_id, purpose) for env_id, (purpose, _) in stored["envs"].items()])
        print()
        print_table(["agent", "what it is"], stored["agents"].items())
        print("\nppo, a2c and dqn need the extra sb3. Agents for fixed arms also play wherever fixed_arms=True.")
        print("For one's arguments and their defaults: estc-gym list NAME")
        return
    from estc_gym.bench.planning import catalogue

    print(catalogue.manual(arguments.name), end="\n\n")
    print_table(["argument", "default"], catalogue.defaults(arguments.name).items())
