"""A benchmark's figures beside their targets, printed as they are measured."""

from stereo3d_ros.text import Table


def show(name: str, figure: str, target: str = "", met: bool = True) -> bool:
    """Print one row, and hand `met` back."""
    outcome = [f"target {target}", "met" if met else "MISSED"] if target else ["", ""]
    print(Table("", (), [[name, figure, *outcome]], widths=(66, 10, 17, 6)), flush=True)
    return met
