import numpy as np

from pyquad.estimators.folds import held_out


def test_every_event_is_held_out_once():
    folds = np.array(held_out([np.arange(23.0)], 1, 5, 0))
    assert (folds.sum(axis=0) == 1).all()
    assert sorted(folds.sum(axis=1)) == [4, 4, 5, 5, 5]


def test_copies_of_a_row_share_a_fold():
    folds = np.reshape(held_out([np.tile(np.arange(50), 3)], 3, 5, 0), (5, 3, 50))
    assert (folds == folds[:, :1]).all()
    assert folds[:, 0].sum(axis=1).tolist() == [10] * 5


def test_there_are_no_more_folds_than_events():
    assert [len(held_out([np.arange(count)], 1, 5, 0)) for count in (1, 2, 9)] == [0, 2, 5]
