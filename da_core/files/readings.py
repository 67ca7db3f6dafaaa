"""The reader of recordings in text, netCDF, NumPy and MATLAB files."""

import os
from pathlib import Path

import attrs

from da_core.files.array_readings import array_recording
from da_core.files.binary import binary_format
from da_core.files.options import ReadingOptions
from da_core.files.text_readings import text_recording
from da_core.interfaces.recording import Reader, Recording


@attrs.frozen(kw_only=True)
class FileReader(ReadingOptions, Reader):
    """Reads a time and a value for each sensor from text, netCDF, NumPy or MATLAB files.

    Every argument is optional: what is left out is found from the file.

    Args:
        time: The column or variable of times. By default the one called time, t, timestamp or
            date, or else the first column.
        time_unit: The model's unit of time: "ns", "us", "ms", "s", "min", "h" or "d". Dates, and
            times whose unit the file states, are converted to it. For dates the default is "s".
        time_scale: A factor on every time, such as 0.001 for a logger that counts milliseconds.
        time_format: A `strptime` pattern for dates that are not ISO, such as "%d/%m/%Y %H:%M".
        origin: The date or number in the file that is the model's time 0, or "first" for the
            first row's. By default dates count from the first row, and numbers stay as they are.
        missing: More words or numbers that stand for a missing reading, such as [-999, "ERR"].
        ignore: Columns to leave out.
        separator: In text, the character between cells. A space stands for any white space.
        decimal: In text, the decimal mark: "." or ",".
        encoding: In text, an encoding other than UTF-8, UTF-16, UTF-32 and Windows-1252.
        skip_lines: In text, how many lines at the top to pass over.
        variable: In a binary file, the variable of readings, with times along one axis.
        names: The sensors' names, in the order of the columns, for a file that has none.
    """

    def read(self, path: str | os.PathLike[str]) -> Recording:
        """The recording at `path`. Its rows are read as they are asked for.

        "-" is standard input, whose rows can be gone through only once.
        """
        path = Path(path)
        return (array_recording if binary_format(path) else text_recording)(path, self)
