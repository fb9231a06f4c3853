import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from projections.performance.ranking import rank_procedures

STATISTICS = ["AvC30", "Br30", "AAVC"]
VALUES = pd.DataFrame([[30, 1.0, 10], [20, 2.0, 5], [20, 1.5, 20]], index=["bold", "safe", "poor"])


def test_a_worked_ranking():
    # Catch ranks 1, 2.5, 2.5; status 3, 1, 2; and variability, of which less is better, 2, 1, 3.
    ranking = rank_procedures(VALUES, STATISTICS)
    assert ranking.index.tolist() == ["safe", "bold", "poor"]
    assert ranking["mean_rank"].tolist() == [1.5, 2, 2.5]
    assert ranking["beaten_by"].tolist() == [[], [], ["safe"]]


def test_weights_change_the_order():
    # (8 + 3 + 2) / 10 against (20 + 1 + 1) / 10.
    assert rank_procedures(VALUES, STATISTICS, [8, 1, 1])["mean_rank"].iloc[:2].to_dict() == {
        "bold": 1.3,
        "safe": 2.2,
    }


def test_a_missing_value_comes_last():
    assert rank_procedures(pd.DataFrame([np.nan, 50.0]), ["AAVC"]).index.tolist() == [1, 0]


@given(
    st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=2, max_size=6),
    st.tuples(*[st.floats(0.1, 10)] * 3),
)
def test_no_weights_put_a_procedure_above_one_that_beats_it_on_all(rows, weights):
    ranking = rank_procedures(pd.DataFrame(rows), STATISTICS, weights)
    for rank, betters in zip(ranking["rank"], ranking["beaten_by"], strict=True):
        assert (ranking.loc[betters, "rank"] < rank).all()
