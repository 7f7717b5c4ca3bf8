"""The example notebook, in a real kernel."""

import base64
import io
import json
import re

import numpy as np
import pytest
from launch import LIMIT, ROOT, python
from PIL import Image

# The kernel must not inherit the MPI of this process, so another one starts it.
EXECUTE = f"""
import sys, nbclient, nbformat
from jupyter_client import KernelManager
notebook = nbformat.read(sys.argv[1], 4)
manager = KernelManager(transport="ipc", ip="kernel")
nbclient.execute(notebook, km=manager, timeout={LIMIT}, cleanup_kc=True)
print(nbformat.writes(notebook))
"""


@pytest.mark.slow
def test_the_notebook_shows_equations_progress_and_pictures(tmp_path):
    done = python("-c", EXECUTE, ROOT / "demos/notebook.ipynb", cwd=tmp_path)
    cells = [cell["outputs"] for cell in json.loads(done.stdout)["cells"] if "outputs" in cell]
    (model,), (*progress, picture), last = cells

    assert r"\nabla" in "".join(model["data"]["text/latex"])
    assert {output["name"] for output in progress} == {"stdout"}
    assert re.search(r"\r100%\|.*t = 2,", "".join("".join(output["text"]) for output in progress))
    image = Image.open(io.BytesIO(base64.b64decode("".join(picture["data"]["image/png"]))))
    assert len(np.unique(np.asarray(image).reshape(-1, len(image.mode)), axis=0)) > 200

    # At a weak sensitivity the wave has the rate -2.0 of the linear theory, so it is nearly gone.
    text = "".join("".join(output["data"]["text/plain"]) for output in last)
    assert float(re.search(r"'cells': ([\d.]+)", text)[1]) == pytest.approx(1, abs=0.02)
    assert all(path.is_socket() for path in tmp_path.iterdir())  # Those are the kernel's own.
