"""What a study found."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from torchplmix._text import listing, percent, plural
from torchplmix.fitting.settings import Settings
from torchplmix.models import PROCESSES
from torchplmix.output import layout
from torchplmix.results.recovery import Recovery, tabulate
from torchplmix.results.warnings import LEAST_ESS
from torchplmix.simulation_study.folder import Tables

__all__ = ["ScenarioStudy", "Study"]

_FEWEST_DRAWS = 1000


class Study(NamedTuple):
    """The results of a study.

    Each row names its dataset: by ``censoring``, ``true_components`` and ``replicate``, or in a
    study of scenarios by ``scenario`` and ``replicate``. Such a study also has ``recovery()``.

    Attributes
    ----------
    criteria : DataFrame
        A row for each dataset and number of components.
    choices : DataFrame
        A row for each dataset and method, with the number ``chosen`` and that model's ``ess``.
    """

    criteria: pd.DataFrame
    choices: pd.DataFrame

    def agreement(self) -> pd.DataFrame:
        """Tabulate the percentage of each scenario's datasets in which each method is right.

        Returns
        -------
        DataFrame
            A row for each scenario, and a column for each method.
        """
        rows = self.choices.assign(
            right=100.0 * (self.choices.chosen == self.choices.true_components)
        )
        scenario = ["scenario"] if "scenario" in rows else ["censoring", "true_components"]
        return rows.pivot_table("right", scenario, "method", sort=False).rename_axis(columns=None)

    def __repr__(self) -> str:
        return layout.as_text(self._sections())

    def _repr_html_(self) -> str:
        return layout.as_html(self._sections())

    def _sections(self) -> list[layout.Section]:
        table = self.agreement()
        labels = table.index.map(
            lambda key: "{}, G = {}".format(*key) if type(key) is tuple else key
        )
        rows = table.map("{:.0f}".format).set_axis(labels.astype(str))
        rows = pd.concat([rows, table.mean().map("{:.1f}".format).to_frame("mean").T])
        count = plural(self.choices.replicate.nunique(), "dataset")
        title = f"How often the true G was chosen, in percent of the {count} in each scenario"
        return [layout.Section(title, rows.rename_axis(table.index.names[0]))]


class ScenarioStudy(Study):
    """The results of a study of the user's own scenarios."""

    def __new__(
        cls, criteria: pd.DataFrame, choices: pd.DataFrame, *_: Recovery
    ) -> "ScenarioStudy":
        return super().__new__(cls, criteria, choices)

    def __init__(self, criteria: pd.DataFrame, choices: pd.DataFrame, found: Recovery) -> None:
        self._found = found

    def recovery(self) -> Recovery:
        """Return the estimates beside the truth, as `Fit.recovery` does by default.

        Returns
        -------
        Recovery
            Indexed by scenario and replicate. Its summary is by scenario.
        """
        return self._found


def outcome(tables: Tables) -> tuple[Study, dict[str, pd.DataFrame]]:
    """Return the result, and the tables to publish."""
    criteria, choices = pd.DataFrame(tables["criteria"]), pd.DataFrame(tables["choices"])
    result = Study(criteria, choices)
    frames = {
        "criteria": criteria,
        "choices": choices,
        "agreement": result.agreement().reset_index(),
    }
    if "datasets" not in tables:
        return result, frames
    for table, field in (("parameters", "true_components"), ("datasets", "digest")):
        for row in tables[table]:
            del row[field]
    found = tabulate(tables["parameters"], tables["datasets"], ["scenario", "replicate"])
    more = {"parameters": found.parameters, "datasets": found.datasets, "summary": found.summary()}
    frames |= {name: frame.reset_index() for name, frame in more.items()}
    return ScenarioStudy(criteria, choices, found), frames


def shortcomings(result: Study, settings: Settings) -> str:
    """Say why the rates or the estimates may mislead; an empty string if there is no reason."""
    texts, criteria, n_draws = [], result.criteria, settings.draws * settings.chains
    if lacking := sorted({*criteria.true_components} - {*settings.sizes}) * (not settings.unknown):
        texts.append(
            f"No criterion can choose the true G = {listing(lacking)}, which was not fitted; add "
            "it to n_components (--components)."
        )
    if is_late := "stopped" in criteria and criteria.stopped.any():
        texts.append(
            f"max_seconds ran out for {percent(criteria.stopped.mean())} of the datasets, so their "
            "choices of G are unreliable; see the column 'stopped', and run a new study with a "
            "larger max_seconds (--max-seconds), or none."
        )
    elif settings.ess is None and n_draws < _FEWEST_DRAWS:
        texts.append(
            f"Criteria from {plural(n_draws, 'draw')} are noisy, which lowers the rates of all but "
            "BIC; run a new study with more draws (--draws)."
        )
    if count := int((~criteria.converged).sum()):
        texts.append(
            f"EM did not converge for {plural(count, 'model')}; see the column 'converged'."
        )
    return " ".join([*texts, *(() if is_late else _unmixed(result, settings))])


def _unmixed(result: Study, settings: Settings) -> Iterator[str]:
    """Count the short chains among the models with the true G, and the runs with an unknown one."""
    criteria, choices = (x if "ess" in x else x.assign(ess=math.nan) for x in result)
    remedy = 'run a new study with sampler="auto", ess=400 (--sampler, --ess).'
    is_true = (criteria.n_components == criteria.true_components) & (not settings.unknown)
    if count := int((criteria.ess[is_true] < LEAST_ESS).sum()):
        yield (
            f"Of the models with the true G, {count:,} of {is_true.sum():,} have fewer than "
            f"{LEAST_ESS} effective draws, so their criteria and intervals are rough; see the "
            f"column 'ess', and {remedy}"
        )
    unknown = choices[choices.method.str.lower().isin(PROCESSES)]
    for method, ess in unknown.groupby("method", sort=False).ess:
        if count := int((ess < LEAST_ESS).sum()):
            yield (
                f"{method} has fewer than {LEAST_ESS} effective draws in {count:,} of "
                f"{plural(len(ess), 'dataset')}, so its rate may be far off; see the column 'ess' "
                f"of the choices, and {remedy}"
            )
    if choices.ess.isna().any():
        yield "An earlier version fitted some datasets: they have no 'ess', and are not judged."
