"""A script that reads a mesh with meshio and pickles it: meshio_worker.py MESH OUTPUT.

On a bad file meshio prints, calls sys.exit or, in several formats, waits for ever at the end of the file.
"""

import pickle
import sys
from pathlib import Path

if __name__ == "__main__":
    import meshio

    Path(sys.argv[2]).write_bytes(pickle.dumps(meshio.read(sys.argv[1])))
