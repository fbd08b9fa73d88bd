"""Write the files in written/ with the libraries that define their formats.

It needs `pip install vtk medcoupling netcdf4 pynastran`, which the tests do not.
"""

import os
from pathlib import Path

import medcoupling as med
import netCDF4
import numpy as np
import vtk
from pyNastran.bdf.bdf import BDF
from vtkmodules.util.numpy_support import numpy_to_vtk

QUADRATIC = {
    "tet10": vtk.vtkQuadraticTetra,
    "wedge15": vtk.vtkQuadraticWedge,
    "wedge18": vtk.vtkBiQuadraticQuadraticWedge,
    "hex20": vtk.vtkQuadraticHexahedron,
    "hex27": vtk.vtkTriQuadraticHexahedron,
}
LAGRANGE = {
    "tet10": vtk.vtkLagrangeTetra,
    "wedge18": vtk.vtkLagrangeWedge,
    "hex27": vtk.vtkLagrangeHexahedron,
}


def run(algorithm, data, **settings):
    algorithm.SetInputData(data)
    for name, value in settings.items():
        getattr(algorithm, f"Set{name}")(value)
    algorithm.Update()
    return algorithm


def add(fields, name, values):
    array = numpy_to_vtk(values, deep=True)
    array.SetName(name)
    fields.AddArray(array)


def with_fields(data):
    """T = 1 + 2x - 3y on the points. The zone is 4 left of x = 2, and 9 right of it."""
    x = np.array([data.GetPoint(k) for k in range(data.GetNumberOfPoints())])
    add(data.GetPointData(), "T", 1 + 2 * x[:, 0] - 3 * x[:, 1])
    left = np.array([data.GetCell(k).GetBounds()[0] for k in range(data.GetNumberOfCells())])
    add(data.GetCellData(), "zone", np.where(left < 2, 4, 9).astype(np.int32))
    return data


def write_plates():
    """The plate [1, 4] × [0, 1] in 3 × 2 cells, as each kind of data set and in each storage."""
    image = vtk.vtkImageData()
    image.SetExtent(1, 4, 0, 2, 0, 0)
    image.SetSpacing(1, 0.5, 1)
    with_fields(image)
    rectilinear = vtk.vtkRectilinearGrid()
    rectilinear.SetDimensions(4, 3, 1)
    for axis, values in zip("XYZ", ([1.0, 2, 3, 4], [0, 0.5, 1], [0.0]), strict=True):
        getattr(rectilinear, f"Set{axis}Coordinates")(numpy_to_vtk(np.array(values), deep=True))
    grid = run(vtk.vtkAppendFilter(), image).GetOutput()
    for suffix, data in {
        "vti": image,
        "vtr": with_fields(rectilinear),
        "vts": run(vtk.vtkImageDataToPointSet(), image).GetOutput(),
        "vtp": run(vtk.vtkGeometryFilter(), grid).GetOutput(),
    }.items():
        run(vtk.vtkXMLDataSetWriter(), data, FileName=f"plate.{suffix}")
        run(vtk.vtkDataSetWriter(), data, FileName=f"plate_{suffix}.vtk")
    for name, settings in {
        "ascii": {"DataMode": 0},
        "base64": {"DataMode": 1, "CompressorType": 0, "HeaderType": 64},
        "zlib": {"BlockSize": 64},
        "lzma": {"DataMode": 1, "CompressorType": 3},
        "raw": {"EncodeAppendedData": 0, "CompressorType": 0, "ByteOrder": 0},
        "raw_zlib": {"EncodeAppendedData": 0},
    }.items():
        run(vtk.vtkXMLUnstructuredGridWriter(), grid, FileName=f"plate_{name}.vtu", **settings)
    run(vtk.vtkXMLUnstructuredGridWriter(), grid, FileName="lz4.vtu", CompressorType=2)
    for version in (42, 51):
        for kind, name in enumerate(("ascii", "binary"), 1):
            how = {"FileName": f"plate_{version}_{name}.vtk", "FileVersion": version}
            run(vtk.vtkUnstructuredGridWriter(), grid, FileType=kind, **how)

    pieces = vtk.vtkExtractUnstructuredGridPiece()
    pieces.SetInputData(grid)
    writer = vtk.vtkXMLUnstructuredGridWriter()
    writer.SetInputConnection(pieces.GetOutputPort())
    writer.SetNumberOfPieces(2)
    writer.SetGhostLevel(1)
    writer.SetFileName("plate_ghosts.vtu")
    writer.Write()


def one_cell(kind, count):
    """A reference cell whose nodes are moved from z to z (1 + x / 2 + y / 4)."""
    cell = kind()
    cell.GetPointIds().SetNumberOfIds(count)
    cell.GetPoints().SetNumberOfPoints(count)
    if kind in LAGRANGE.values():
        cell.Initialize()
        if count > 10:
            cell.SetUniformOrderFromNumPoints(count)
    x = np.reshape(cell.GetParametricCoords()[: 3 * count], (-1, 3))
    x[:, 2] *= 1 + x[:, 0] / 2 + x[:, 1] / 4
    grid, points = vtk.vtkUnstructuredGrid(), vtk.vtkPoints()
    points.SetData(numpy_to_vtk(x, deep=True))
    grid.SetPoints(points)
    grid.InsertNextCell(cell.GetCellType(), count, range(count))
    return grid


def write_cells():
    for name, kind in QUADRATIC.items():
        grid = one_cell(kind, int(name[-2:]))
        run(vtk.vtkXMLUnstructuredGridWriter(), grid, FileName=f"{name}.vtu")
        collection = vtk.vtkPartitionedDataSetCollection()
        collection.SetPartition(0, 0, grid)
        run(vtk.vtkIOSSWriter(), collection, FileName=f"{name}.exo")
        with netCDF4.Dataset(f"{name}.exo", "a") as file:  # these describe the computer
            file.title = name
            for records in {"info_records", "qa_records"} & set(file.variables):
                file[records][:] = b" "
    for name, kind in LAGRANGE.items():
        grid = one_cell(kind, int(name[-2:]))
        run(vtk.vtkXMLUnstructuredGridWriter(), grid, FileName=f"{name}_lagrange.vtu")


def write_med():
    """The plate with groups of cells, edges and nodes, and quadratic cells."""
    grid = med.MEDCouplingCMesh("plate")
    grid.setCoords(med.DataArrayDouble([1.0, 2, 3, 4]), med.DataArrayDouble([0, 0.5, 1]))
    cells = grid.buildUnstructured()
    edges = cells.computeSkin()
    edges.setName("plate")
    file = med.MEDFileUMesh()
    file[0], file[-1] = cells, edges
    x = edges.computeCellCenterOfMass().toNumPyArray()[:, 0]
    for level, name, members in (
        (0, "left", [0, 3]),
        (0, "lower", [0, 1, 2]),
        (-1, "hot", np.flatnonzero(x == 4).tolist()),
        (1, "cold", [0, 4, 8]),
    ):
        group = med.DataArrayInt(members)
        group.setName(name)
        file.addGroup(level, group)
    file.setUnivNameWrStatus(False)
    file.write("plate.med", 2)

    for name, kind, corners, rule in (
        ("tet10", med.NORM_TETRA4, [0, 2, 1, 3], 0),
        ("wedge15", med.NORM_PENTA6, range(6), 0),
        ("hex20", med.NORM_HEXA8, [0, 3, 2, 1, 4, 7, 6, 5], 0),
        ("hex27", med.NORM_HEXA8, [0, 3, 2, 1, 4, 7, 6, 5], 1),
    ):
        x = np.reshape(QUADRATIC[name]().GetParametricCoords()[: 3 * len(corners)], (-1, 3))
        mesh = med.MEDCouplingUMesh(name, 3)
        mesh.setCoords(med.DataArrayDouble(x))
        mesh.allocateCells()
        mesh.insertNextCell(kind, list(corners))
        mesh.convertLinearCellsToQuadratic(rule)
        x = mesh.getCoords().toNumPyArray()
        x[:, 2] *= 1 + x[:, 0] / 2 + x[:, 1] / 4
        file = med.MEDFileUMesh()
        file[0] = mesh
        file.setUnivNameWrStatus(False)
        file.write(f"{name}.med", 2)


def write_exodus():
    """A cube under a roof, in netCDF-4. Side s of element e is the side set 10 e + s."""
    x = [[0, 1, 1, 0, 0, 1, 1, 0, 0.5, 0.5], [0, 0, 1, 1, 0, 0, 1, 1, 0, 1]]
    sides = [11, 12, 13, 14, 15, 22, 23, 24, 25]
    with netCDF4.Dataset("lid.exo", "w") as file:
        file.setncatts({"title": "lid", "version": np.float32(8), "api_version": np.float32(8)})
        file.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(0)})
        for name, size in (("num_elem", 2), ("time_step", None), ("len_string", 33)):
            file.createDimension(name, size)

        def put(name, dimensions, values, kind="i4"):
            for dimension, size in zip(dimensions.split(), np.shape(values), strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            file.createVariable(name, kind, dimensions.split())[:] = values
            return file[name]

        put("coord", "num_dim num_nodes", [*x, [0] * 4 + [1] * 4 + [2] * 2], "f8")
        put("connect1", "num_el_in_blk1 num_nod_per_el1", [range(1, 9)]).elem_type = "HEX8"
        put("connect2", "num_el_in_blk2 num_nod_per_el2", [[8, 7, 10, 5, 6, 9]]).elem_type = "WEDGE"
        names = np.array(["box", "lid"], "S33").view("S1").reshape(2, -1)
        put("eb_names", "num_el_blk len_name", names, "S1")
        for kind, count, numbers in (
            ("eb", "num_el_blk", [1, 2]),
            ("ss", "num_side_sets", sides),
            ("ns", "num_node_sets", [30]),
        ):
            put(f"{kind}_prop1", count, numbers).setncattr("name", "ID")
            put(f"{kind}_status", count, np.ones_like(numbers))
        put("node_ns1", "num_nod_ns1", [1, 2, 3, 4])
        for k, number in enumerate(sides, 1):
            put(f"elem_ss{k}", f"num_side_ss{k}", [number // 10])
            put(f"side_ss{k}", f"num_side_ss{k}", [number % 10])


def write_nastran():
    """The plate, with its points in three nested coordinate systems."""
    deck = BDF(debug=None)
    deck.add_cord2r(1, [1, 2, 3], [1, 3, 3], [2, 2, 4])
    deck.add_cord2c(2, [0.5, 0, 1], [0.5, 1, 2], [3, 0, 1], rid=1)
    deck.add_cord2s(3, [2, 30, 1], [2, 30, 5], [4, 60, 1], rid=2)
    deck.cross_reference()
    for k, (y, x) in enumerate(np.ndindex(3, 4)):
        local = deck.coords[k % 4].transform_node_to_local(np.array([1 + x, y / 2, 0]))
        deck.add_grid(10 * k + 10, local, cp=k % 4)
    for k, (y, x) in enumerate(np.ndindex(2, 3)):
        nodes = 10 * (4 * y + x + np.array([1, 2, 6, 5]))
        deck.add_cquad4(k + 1, 9 if x else 4, nodes.tolist())
    deck.write_bdf("plate_large.bdf", size=16, enddata=True, write_header=False)
    deck.write_bdf("plate_double.bdf", size=16, is_double=True, enddata=True, write_header=False)


if __name__ == "__main__":
    os.chdir(Path(__file__).with_name("written"))
    write_plates()
    write_cells()
    write_med()
    write_exodus()
    write_nastran()
