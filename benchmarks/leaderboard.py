"""The tables of docs/results.md, from the results that the package stores."""

import re
from pathlib import Path

import pandas as pd

from estc_gym.bench.reporting import tables
from estc_gym.bench.studies.suite import questions, standings

PAGE, OURS = Path(__file__).parents[1] / "docs/results.md", "adaptive-estc"
_PART = re.compile(r"(?<=<!-- leaderboard -->\n).*(?=<!-- end -->)", re.DOTALL)


def as_text() -> str:
    outcomes, rows, places = standings.shipped(), [], []
    for name, question in questions.QUESTIONS.items():
        ranking = standings.ranking(outcomes[name], len(questions.SEEDS)).set_index("agent")
        own, rival = ranking.loc[OURS], ranking.drop(OURS).iloc[0]
        ahead = ranking.index[ranking["rank"] < own["rank"]]
        beaten = ", ".join(ahead) + (" (a clear gap)" if own["behind"] else " (within chance)") * bool(len(ahead))
        scores = [f"{one['score']:.1f} ± {one['score'] - one['score_low']:.1f}" for one in (own, rival)]
        rows.append((name, question.asks, scores[0], f"{rival.name}: {scores[1]}", beaten))
        places += [(agent, name, one["rank"], len(ranking)) for agent, one in ranking.iterrows()]
    by_question = pd.DataFrame(rows, columns=["problem", "question", OURS, "the best other", f"ahead of {OURS}"])
    ranks = pd.DataFrame(places, columns=["agent", "problem", "rank", "of"]).sort_values("rank", kind="stable")
    by_agent = [
        (
            agent,
            len(own),
            (own["rank"] == 1).sum(),
            own["rank"].mean(),
            "{problem}, {rank} of {of}".format(**own.iloc[0]),
        )
        for agent, own in ranks.groupby("agent")
    ]
    overall = pd.DataFrame(by_agent, columns=["agent", "problems entered", "firsts", "mean rank", "best placing"])
    overall = overall.sort_values("mean rank", kind="stable").round(1)
    return f"\n{tables.as_markdown(by_question)}\n{tables.as_markdown(overall)}\n"


def rewrite_page() -> None:
    PAGE.write_text(_PART.sub(lambda _: as_text(), PAGE.read_text("utf-8")), "utf-8")
