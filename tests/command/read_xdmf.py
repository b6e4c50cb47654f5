"""Opens an XDMF file with VTK's reader, and prints what it holds as JSON."""

import json
import sys

from vtkmodules.vtkCommonDataModel import vtkDataSet
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

reader = vtkXdmfReader()
reader.SetFileName(sys.argv[1])
reader.Update()
grid = reader.GetOutputDataObject(0)
assert isinstance(grid, vtkDataSet), type(grid)
on_cells = grid.GetCellData().HasArray("u") == 1
u = (grid.GetCellData() if on_cells else grid.GetPointData()).GetArray("u")
json.dump(
    {
        "on_cells": on_cells,
        "places": grid.GetNumberOfCells() if on_cells else grid.GetNumberOfPoints(),
        "bounds": grid.GetBounds(),
        "second_point": grid.GetPoint(1),
        "u": [u.GetValue(i) for i in range(u.GetNumberOfValues())],
    },
    sys.stdout,
)
