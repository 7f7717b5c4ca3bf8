import pickle

import junctions
import pytest
from launch import python


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.slow
def test_branches_stay_joined_on_any_number_of_ranks(tmp_path, ranks):
    python(junctions.__file__, path := tmp_path / "found.pickle", ranks=ranks)
    for name, found in pickle.loads(path.read_bytes()).items():
        assert found["range"] == pytest.approx([found["mean"]] * 2, rel=1e-4), name
        assert found["nodes"] == junctions.spread(name, tmp_path / "one.h5")["nodes"], name
        assert found["nodes"][0] > 2 * found["nodes"][-1], name
