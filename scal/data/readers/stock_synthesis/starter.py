"""starter.ss: the names of a run's files, and the switches that bear on its objective."""

from dataclasses import dataclass

from scal.data.readers.stock_synthesis.options import MOST, Option, choice, expect_end, located, whole
from scal.data.readers.stock_synthesis.stream import Stream

_VERSION = 3.3
_OLD_VERSION = 999


@dataclass(frozen=True)
class Starter:
    data_file: Option[str]
    control_file: Option[str]
    starts_from_estimates: bool
    priors_on_fixed: Option[bool]
    """Whether the priors of fixed parameters add their constants to the objective."""
    soft_bounds: Option[bool]
    last_phase: Option[int]
    """Parameters of later phases stay fixed. At 0 or below, the run estimates nothing."""
    peel: Option[int]
    """A retrospective run's last year of data, counted back from the model's last year: 0, -1, and so on."""


def _switch(stream: Stream, what: str) -> Option[bool]:
    read = whole(stream, what)
    return Option(read.value > 0, read.where)


def read_starter(stream: Stream) -> Starter:
    data_file = located(stream, stream.word("the data file's name"))
    control_file = located(stream, stream.word("the control file's name"))
    starts_from_estimates = choice(stream, "the source of initial values", (0, 1)).value == 1
    stream.number("the display detail")
    if stream.integer("the report's detail") == 3:
        while stream.number("the list of reports, which ends with -999") != -999:
            pass
    stream.numbers(3, "the switches for traces and the cumulative report")
    priors_on_fixed = _switch(stream, "the switch for priors on fixed parameters")
    soft_bounds = _switch(stream, "the switch for soft bounds")
    stream.number("the number of data files to write")
    last_phase = whole(stream, "the last phase")
    stream.numbers(5, "the settings for MCMC, jitter and standard errors")
    stream.numbers(stream.integer("the number of extra years with standard errors", 0, MOST), "those years")
    stream.number("the convergence criterion")
    peel = whole(stream, "the retrospective year")
    stream.numbers(4, "the summary age and the bases of depletion and SPR")
    if stream.integer("the units of reported F") in (4, 5):
        stream.numbers(2, "the ages of reported F")
    stream.number("the basis of reported F")
    if stream.number("the MCMC detail") == _OLD_VERSION:
        raise stream.error(
            "this run is of Stock Synthesis 3.24 or earlier, and scal reads 3.30. "
            "Convert it with Stock Synthesis's ss_trans program"
        )
    stream.number("the age-length key's tolerance")
    # Later versions put a seed, and then a compatibility switch, before the closing number.
    if all(stream.number("the 3.30 that closes it") != _VERSION for _ in range(2)):
        expect_end(stream, _VERSION)
    return Starter(
        data_file, control_file, starts_from_estimates, priors_on_fixed, soft_bounds, last_phase, peel
    )
