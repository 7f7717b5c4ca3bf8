"""The plumes of bacteria, against the exact state of rest and an eigenvalue solver's threshold."""

import re

import numpy as np
import pytest
from launch import ROOT, python
from PIL import Image


@pytest.mark.slow
def test_the_plumes_demo_meets_its_references_on_two_ranks(tmp_path):
    small = ("--cells", 10, "--time", 0.2)
    run = python(ROOT / "demos/plumes.py", *small, ranks=2, cwd=tmp_path)
    assert "Warning" not in run.stderr

    def figure(pattern):
        found = re.search(pattern, run.stdout)
        assert found, run.stdout
        return float(found[1])

    assert figure(r"rest is within (\S+)%") < 0.5
    assert figure(r"the rate (\S+) at") < 0 < figure(r", and (\S+) at")
    assert figure(r"threshold is gamma = (\S+),") == pytest.approx(199.78, rel=0.02)
    assert figure(r"masses are within (\S+)") <= 1e-12

    # Half way down the bacteria's panel, the upper one, a layer at rest would have one colour.
    picture = np.asarray(Image.open(tmp_path / "results/plumes/fields.png").convert("RGB"))
    row = picture[len(picture) // 4, : picture.shape[1] * 4 // 5]
    coloured = row[np.ptp(row, axis=1) > 30]
    assert len(coloured) > len(row) / 2
    assert coloured.std(axis=0).max() > 10
