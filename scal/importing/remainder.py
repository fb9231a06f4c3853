"""The parameters that no translator has taken. None may be lost without a word."""

from scal.data.readers.stock_synthesis.parameters import ParameterLine
from scal.importing.draft import Translation
from scal.wording import in_words


def name_remainder(draft: Translation) -> None:
    """Called when the translators have done. A run that they refused needs no more reasons."""
    if draft.refusals:
        return
    run = draft.run
    taken = {(own.where, own.name) for own in draft.sources.values()}
    # q in closed form is no parameter, though it has a line.
    taken |= {
        (own.parameters["log_q"].where, own.parameters["log_q"].name)
        for own in run.control.catchability.values()
        if own.closed_form
    }

    def is_taken(own: ParameterLine) -> bool:
        return (own.where, own.name) in taken

    def is_lost(own: ParameterLine) -> bool:
        by_blocks = own.blocks and all(map(is_taken, own.blocks.values))
        return not is_taken(own) and (run.estimates(own) or (own.varies and not by_blocks))

    left = [own for own in run.control.estimates if isinstance(own, ParameterLine) and is_lost(own)]
    for where in dict.fromkeys(own.where for own in left):
        names = in_words([own.name for own in left if own.where == where])
        draft.caution(where, f"The run estimates or varies {names}, which has no place in the study")
