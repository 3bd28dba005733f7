"""Put the tables that a benchmark printed into docs/performance.md, where it shows them.

make bench > figures.md
python -m benchmarks.page figures.md
"""

import argparse
import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
# A heading, any prose, and the first table under it.
SECTION = re.compile(r"^### (?P<title>.+)\n(?:(?![#|]).*\n)*(?P<table>(?:\|.*\n)+)", re.M)


def tables_in(markdown):
    """Each table's text, by the title of its section."""
    return {section["title"]: section["table"] for section in SECTION.finditer(markdown)}


def with_tables(page, printed):
    """The page with each printed table in place of the one under the same title."""
    new = tables_in(printed)
    if not new.keys() & tables_in(page).keys():
        raise SystemExit(f"The page shows none of the tables {sorted(new)}.")

    def replaced(section):
        prose = section[0].removesuffix(section["table"])
        return prose + new.get(section["title"], section["table"])

    return SECTION.sub(replaced, page)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path, help="a file with what the benchmark printed")
    printed = parser.parse_args().output.read_text()
    PAGE.write_text(with_tables(PAGE.read_text(), printed))
    print(f"Updated {PAGE}. Check its prose against the new tables.")
