"""Check that ParaView plays a series: pvpython tools/check_paraview.py results [frame.png]

The folder holds the files of a transient run. At each time, each XDMF reader must give the mesh
and all fields that the file names, the summary's range of the state and its power, and the same
numbers as the other readers. Saving the middle frame needs a display, such as that of xvfb-run.
"""

import json
import sys
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as XML

import numpy as np
from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy

READERS = {
    "XDMFReader": lambda path: simple.XDMFReader(FileNames=[path]),
    "Xdmf3ReaderS": lambda path: simple.Xdmf3ReaderS(FileName=[path]),
    "Xdmf3ReaderT": lambda path: simple.Xdmf3ReaderT(FileName=[path]),
}


def fetch(source: Any, time: float) -> dict[str, np.ndarray]:
    """The arrays on the points and the cells at one time."""
    source.UpdatePipeline(time)
    grid = servermanager.Fetch(source)
    while grid.IsA("vtkMultiBlockDataSet"):
        grid = grid.GetBlock(0)
    return {
        data.GetArrayName(index): vtk_to_numpy(data.GetArray(index)).copy()
        for data in (grid.GetPointData(), grid.GetCellData())
        for index in range(data.GetNumberOfArrays())
    }


def check(reader: Any, summary: dict[str, Any], names: set[str]) -> list[dict[str, np.ndarray]]:
    """Compare each frame with the summary, and return them all."""
    times, curves, frames = list(reader.TimestepValues), summary["history"], []
    np.testing.assert_allclose(times, summary["times"], rtol=1e-12, err_msg="times")
    integrals, largest = simple.IntegrateVariables(reader), max(map(abs, curves["source_power"]))
    for index, time in enumerate(times):
        frames.append(fields := fetch(reader, time))
        state = fields["state"]
        np.testing.assert_equal(sorted(fields), sorted(names))
        np.testing.assert_equal(len(state), summary["vertices"])
        np.testing.assert_equal(state.min(), curves["state_min"][index])
        np.testing.assert_equal(state.max(), curves["state_max"][index])
        power = fetch(integrals, time)["cell_control"]
        np.testing.assert_allclose(power, curves["source_power"][index], atol=1e-6 * largest)
    return frames


def render(reader: Any, path: str) -> None:
    """Play to the middle, and save the state there."""
    view, scene = simple.CreateRenderView(ViewSize=[900, 560]), simple.GetAnimationScene()
    display = simple.Show(reader, view)
    scene.UpdateAnimationUsingDataTimeSteps()
    scene.GoToFirst()
    for _ in range(len(reader.TimestepValues) // 2):
        scene.GoToNext()
    simple.ColorBy(display, ("POINTS", "state"))
    display.RescaleTransferFunctionToDataRange(False, True)
    display.SetScalarBarVisibility(view, True)
    simple.Show(simple.AnnotateTimeFilter(reader), view)
    simple.ResetCamera(view)
    simple.SaveScreenshot(path, view)


def main(folder: str, picture: str | None = None) -> None:
    """Raise an AssertionError at the first difference."""
    path = Path(folder).resolve() / "solution.xdmf"
    summary = json.loads(path.with_name("summary.json").read_text("utf-8"))
    names = {attribute.attrib["Name"] for attribute in XML.parse(path).iter("Attribute")}
    version, first = servermanager.vtkSMProxyManager.GetParaViewSourceVersion(), None
    for name, create in READERS.items():
        frames = check(reader := create(str(path)), summary, names)
        np.testing.assert_equal(frames, first := first or frames)
        changing = [n for n in sorted(names) if any((f[n] != frames[0][n]).any() for f in frames)]
        print(f"{version}, {name}: {len(frames)} times, {len(names)} fields; changing:", *changing)
    if picture:
        render(reader, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
