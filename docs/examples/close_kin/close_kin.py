"""Close-kin mark-recapture: parent-offspring pairs tell how many adults there are.

Each row of the data compares the juveniles born in one year (`cohort`) with the adults of one `age` that
were caught in a later `year`. Of these `comparisons`, genetics found `pairs` to be parent and offspring.

A juvenile has two parents. The chance that a given adult is one of them is twice its share of all the
reproduction in the year of the birth. The fewer the adults, the more pairs are found.
"""

from scal.extending import Poisson, lookup


def parent_offspring_pairs(trajectory, table, exponent=1.0):
    """For a model of one sex, whose numbers hold both. Reproduction goes as weight to the `exponent`."""
    output = trajectory.mature_weight * trajectory.weight ** (exponent - 1)
    share = output / (trajectory.spawners * output).sum("age")

    # An adult that was then under the model's first age is given that age, which is immature.
    age_then = (table["age"] - (table["year"] - table["cohort"])).clip(lower=int(trajectory.age[0]))
    chance = 2 * lookup(share, stock=table["stock"], year=table["cohort"], age=age_then)
    return Poisson("pairs", mean=table["comparisons"].to_numpy() * chance)


def adults(trajectory):
    """The number of fish aged 4 or more, by year."""
    return trajectory.numbers.sel(age=slice(4, None)).sum("age")
