"""Download the public recordings on which hil's accuracy is measured.

    python benchmarks/fetch_recordings.py FOLDER

Each comes from the commit that `recordings.tsv` pins, and is kept only if its SHA-256 is the one
listed there. Files that are already right are left alone, so a broken download can be repeated.
Then set HIL_DATA to the folder. docs/recordings.md credits those who measured them.
"""

import argparse
import csv
import hashlib
import http.client
import sys
import urllib.parse
import urllib.request
from pathlib import Path

from hil.errors import InputError
from hil.files.output import write_atomic

LIST = Path(__file__).with_name("recordings.tsv")
SERVER = "https://github.com"


def fetch(folder: Path, server: str = SERVER, listing: Path = LIST) -> list[str]:
    """Download what `folder` lacks, and return a sentence for each file that could not be had."""
    with listing.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    problems = []
    for number, row in enumerate(rows, 1):
        target = folder / row["file"]
        if target.is_file() and _sha256(target.read_bytes()) == row["sha256"]:
            continue
        print(f"{number}/{len(rows)} {row['file']}", file=sys.stderr)
        path = urllib.parse.quote(f"{row['repository']}/raw/{row['commit']}/{row['path']}")
        address = f"{server.rstrip('/')}/{path}"
        try:
            with urllib.request.urlopen(address, timeout=60) as reply:
                content = reply.read(int(row["bytes"]) + 1)
        except (OSError, ValueError, http.client.HTTPException) as error:
            problems.append(f"{row['file']}: {address} could not be read: {error}. Try again.")
            continue
        if _sha256(content) == row["sha256"]:
            write_atomic(target, content)
        else:
            problems.append(f"{row['file']}: {address} has another checksum, and was not kept.")
    return problems


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def main() -> int:
    parser = argparse.ArgumentParser(description="Download the public recordings, about 70 MB.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--server", default=SERVER, help="a mirror with the same paths")
    options = parser.parse_args()
    try:
        problems = fetch(options.folder, options.server)
    except (InputError, OSError) as error:
        problems = [str(error)]
    print(*problems or [f"All are there. Set HIL_DATA to {options.folder.resolve()}"], sep="\n")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
