import numpy as np
import pytest

from irs_torch.experiments.complexity import table_one


def test_table_one_has_the_papers_totals():
    assert [c.total for c in table_one()] == [234_400, 366_656, 1_774_720, 237_400, 20_166_656]
    assert table_one(64, 8, 600, 4)[0].per_iteration == 834_784


def test_numpy_sizes_do_not_overflow():
    assert table_one(elements=np.int32(2000)) == table_one(elements=2000)


@pytest.mark.parametrize("sizes", [{"elements": 0}, {"streams": 5}])
def test_impossible_sizes_are_named(sizes):
    with pytest.raises(ValueError, match=next(iter(sizes))):
        table_one(**sizes)
