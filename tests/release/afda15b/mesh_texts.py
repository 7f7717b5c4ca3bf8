"""The rectangle [0, 2] x [0, 1] as two triangles, in each format that the manual lists."""

POINTS = "0 0 0\n2 0 0\n2 1 0\n0 1 0\n"
NUMBERED = "1 0 0\n2 2 0\n3 2 1\n4 0 1\n"


def _array(name, values, kind="Int64", more=""):
    return f'<DataArray type="{kind}" Name="{name}" {more} format="ascii">{values}</DataArray>'


def _vtk(kind, content, attributes=""):
    return f'<VTKFile type="{kind}" version="0.1"><{kind}{attributes}>{content}</{kind}></VTKFile>'


def _pieces(kind, source):
    points = '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
    return _vtk(kind, f'{points}<Piece Source="{source}"/>', ' GhostLevel="0"')


def _facet(*corners):
    vertices = "".join(f"vertex {corner} 0\n" for corner in corners)
    return f"facet normal 0 0 1\nouter loop\n{vertices}endloop\nendfacet\n"


_POINTS = "<Points>" + _array("points", POINTS, "Float64", 'NumberOfComponents="3"') + "</Points>"
_CELLS = _array("connectivity", "0 1 2 0 2 3") + _array("offsets", "3 6")
_XDMF = (
    '<Xdmf Version="3.0"><Domain><Grid Name="plate">'
    '<Topology TopologyType="Triangle" NumberOfElements="2">'
    '<DataItem Dimensions="2 3" NumberType="Int" Format="XML">0 1 2 0 2 3</DataItem></Topology>'
    f'<Geometry GeometryType="XYZ"><DataItem Dimensions="4 3" Format="XML">{POINTS}</DataItem>'
    "</Geometry></Grid></Domain></Xdmf>"
)
_NASTRAN = (
    "BEGIN BULK\nGRID,1,,0.,0.,0.\nGRID,2,,2.,0.,0.\nGRID,3,,2.,1.,0.\nGRID,4,,0.,1.,0.\n"
    "CTRIA3,1,1,1,2,3\nCTRIA3,2,1,1,3,4\nENDDATA\n"
)

TEXTS = {
    "gmsh.msh": "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n"
    "$Entities\n0 0 1 0\n1 0 0 0 2 1 0 0 0\n$EndEntities\n"
    f"$Nodes\n1 4 1 4\n2 1 0 4\n1\n2\n3\n4\n{POINTS}$EndNodes\n"
    "$Elements\n1 2 1 2\n2 1 2 2\n1 1 2 3\n2 1 3 4\n$EndElements\n",
    "freefem.msh": "4 2 4\n0 0 1\n2 0 1\n2 1 1\n0 1 1\n1 2 3 0\n1 3 4 0\n"
    "1 2 1\n2 3 1\n3 4 1\n4 1 1\n",
    "plate.xdmf": _XDMF,
    "plate.xmf": _XDMF,
    "plate.vtk": "# vtk DataFile Version 3.0\nplate\nASCII\nDATASET UNSTRUCTURED_GRID\n"
    f"POINTS 4 double\n{POINTS}CELLS 2 8\n3 0 1 2\n3 0 2 3\nCELL_TYPES 2\n5\n5\n",
    "plate.vtu": _vtk(
        "UnstructuredGrid",
        f'<Piece NumberOfPoints="4" NumberOfCells="2">{_POINTS}'
        f"<Cells>{_CELLS}{_array('types', '5 5', 'UInt8')}</Cells></Piece>",
    ),
    "plate.pvtu": _pieces("PUnstructuredGrid", "plate.vtu"),
    "plate.vtp": _vtk(
        "PolyData",
        f'<Piece NumberOfPoints="4" NumberOfPolys="2">{_POINTS}<Polys>{_CELLS}</Polys></Piece>',
    ),
    "plate.pvtp": _pieces("PPolyData", "plate.vtp"),
    "upper.STL": f"solid plate\n{_facet('0 0', '2 0', '2 1')}{_facet('0 0', '2 1', '0 1')}"
    "endsolid plate\n",
    "plate.obj": "v 0 0 0\nv 2 0 0\nv 2 1 0\nv 0 1 0\nf 1 2 3\nf 1 3 4\n",
    "quadrilateral.obj": "v 0 0 0\nv 2 0 0\nv 2 1 0\nv 0 1 0\nf 1 2 3 4\n",
    "plate.ply": "ply\nformat ascii 1.0\nelement vertex 4\nproperty float x\nproperty float y\n"
    "property float z\nelement face 2\nproperty list uchar int vertex_indices\nend_header\n"
    f"{POINTS}3 0 1 2\n3 0 2 3\n",
    "plate.off": f"OFF\n4 2 0\n{POINTS}3 0 1 2\n3 0 2 3\n",
    "plate.mesh": "MeshVersionFormatted 2\nDimension 2\nVertices\n4\n0 0 0\n2 0 0\n2 1 0\n0 1 0\n"
    "Triangles\n2\n1 2 3 0\n1 3 4 0\nEnd\n",
    "plate.vol": "mesh3d\ndimension\n2\ngeomtype\n0\nsurfaceelements\n2\n2 1 0 0 3 1 2 3\n"
    f"2 1 0 0 3 1 3 4\nvolumeelements\n0\npoints\n4\n{POINTS}endmesh\n",
    "plate.node": f"4 2 0 0\n{NUMBERED}",
    "plate.ele": "2 3 0\n1 1 2 3\n2 1 3 4\n",
    "plate.inp": f"*NODE\n{NUMBERED.replace(' ', ', ')}*ELEMENT, TYPE=CPS3\n1, 1, 2, 3\n"
    "2, 1, 3, 4\n",
    "plate.bdf": _NASTRAN,
    "plate.nas": _NASTRAN,
    "plate.fem": _NASTRAN,
}
