"""One run as the settings and tables of a study, with an account of all that they leave out."""

from scal.data.readers.stock_synthesis.run import Run
from scal.errors import InputError
from scal.importing.draft import Translation
from scal.importing.numbers import finish_numbers
from scal.importing.observations import translate_observations
from scal.importing.population import translate_population
from scal.importing.remainder import name_remainder
from scal.importing.selectivity import translate_selectivity


def translate(run: Run) -> Translation:
    """A run with a feature that scal lacks, and that changes the dynamics, is an error."""
    draft = Translation(run)
    for fleet in range(len(run.dimensions.fleets)):
        draft.put(draft.gear(fleet), {})  # So that they keep the run's order.
    translate_population(draft)
    translate_selectivity(draft)
    translate_observations(draft)
    name_remainder(draft)
    if draft.refusals:
        raise InputError(_refusal(draft))
    finish_numbers(draft)
    return draft


def remarks(draft: Translation) -> list[str]:
    """A sentence for each way in which the study is not the run."""
    omitted = [
        f"{where}: scal cannot fit {feature}. The run can be an operating model at its own estimates, but a "
        "refit is of another model."
        for where, feature in draft.omissions
    ]
    return list(dict.fromkeys([*omitted, *(f"{where}: {text}." for where, text in draft.cautions)]))


def _refusal(draft: Translation) -> str:
    def listed(features: list[tuple[str, str]]) -> list[str]:
        return [f"  {where}: {feature}" for where, feature in dict.fromkeys(features)]

    lines = ["this run is not imported. scal lacks these features, which change the dynamics:"]
    lines += listed(draft.refusals)
    if draft.omissions:
        lines += ["Nor can it fit these data, which alone would not stop the import:"]
        lines += listed(draft.omissions)
    lines += ['Take them out of the run, or draft another model from its data with "scal init --from".']
    return "\n".join(lines)
