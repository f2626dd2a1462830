"""Units and names of what this package returns."""

import xarray as xr

_LABELS = {
    "active": ("1", "element is in the active region"),
    "area": ("mm2", "area of the active region"),
    "boundary": ("1", "layers above this boundary"),
    "boundary_displacement": ("µm", "displacement of the layer boundaries"),
    "boundary_position": ("mm", "position of the layer boundaries"),
    "case": ("1", "case"),
    "change": ("%", "change of the local signal"),
    "component": ("1", "direction"),
    "computed": ("1", "finite elements"),
    "contrast": ("1", "contrast"),
    "corners": ("1", "vertices of each element"),
    "crown": ("µm", "crown displacement"),
    "crown_vector": ("µm", "crown displacement"),
    "deformed": ("%", "signal when deformed, of fully relaxed water"),
    "depth": ("1", "cortical depth"),
    "difference": ("%", "change, of the brightest tissue"),
    "displacement": ("µm", "displacement"),
    "error": ("%", "relative error"),
    "exact": ("1", "closed form"),
    "flat": ("mm", "position when flattened"),
    "largest": ("µm", "largest displacement"),
    "layer": ("1", "layer (7 is white matter)"),
    "increase": ("%", "stiffening or swelling"),
    "mechanism": ("1", "mechanism"),
    "position": ("mm", "position at rest"),
    "proton_density": ("%", "proton density"),
    "rest": ("%", "signal at rest, of fully relaxed water"),
    "segment": ("1", "segment (-1 is white matter)"),
    "t1": ("ms", "T1"),
    "t2star": ("ms", "T2*"),
    "tangential_stress": ("Pa", "stress along the layers"),
    "tissue": ("1", "tissue"),
    "voxel": ("mm", "voxel size"),
    "wall": ("1", "wall of the gyrus"),
}


def labelled(dataset: xr.Dataset) -> xr.Dataset:
    """Give the variables and coordinates of a new dataset their units and names."""
    for name, variable in dataset.variables.items():
        if name in _LABELS:
            variable.attrs = dict(zip(("units", "long_name"), _LABELS[str(name)], strict=True))
    return dataset
