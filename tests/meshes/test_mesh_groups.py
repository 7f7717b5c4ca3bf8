import gc
import weakref
from pathlib import Path

import pytest
from dolfinx import mesh
from launch import python
from problems import WORLD

import chemotaxis_fenicsx as cf
from benchmarks.meshes import write_gmsh
from chemotaxis_fenicsx.meshes.groups import groups_of


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.slow
def test_groups_junctions_and_messages_are_the_same_on_any_ranks(tmp_path, ranks):
    script = Path(__file__).with_name("on_ranks.py")
    python("-m", "mpi4py", script, tmp_path, ranks=ranks)


def test_other_meshes_have_no_groups(tmp_path):
    write_gmsh(tmp_path / "a.msh", "disk", 0.5)
    for domain in (mesh.create_unit_square(WORLD, 2, 2), cf.read_mesh(tmp_path / "a.msh")):
        assert (groups_of(domain).boundaries, groups_of(domain).regions) == ({}, {})


def test_groups_do_not_keep_their_mesh_alive(tmp_path):
    write_gmsh(tmp_path / "a.msh", "disk", 0.5, grouped=True)
    domain = cf.read_mesh(tmp_path / "a.msh")
    groups, alive = groups_of(domain), weakref.ref(domain)
    del domain
    gc.collect()
    assert alive() is None
    assert (list(groups.boundaries), list(groups.regions)) == (["group 1"], ["group 2"])
