"""Every kind of term.

Each builder yields its terms, if the study has any, and the data that it leaves out.
"""

from collections.abc import Callable, Iterable

from scal.data.tables import Tables
from scal.population.population import Population
from scal.terms import (
    catch,
    compositions,
    deviations,
    harvest,
    indices,
    origin,
    recruitment,
    sizes_at_age,
    user,
)
from scal.terms.base import Exclusion, Term

BUILDERS: tuple[Callable[[Population, Tables], Iterable[Term | Exclusion]], ...] = (
    indices.build,
    compositions.build,
    sizes_at_age.build,
    origin.build,
    recruitment.build,
    deviations.build,
    catch.build,
    harvest.build,
    user.build,
)
