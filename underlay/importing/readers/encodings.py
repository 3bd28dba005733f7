"""From a text file's bytes to its lines, in whatever encoding it was saved."""

import codecs
import io
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from underlay.fault_messages import show
from underlay.importing.notes import Notes, refusal
from underlay.importing.readers.files import BLOCK_BYTES, File

MAX_LINE_BYTES = 4 * BLOCK_BYTES

_AS_WESTERN_WINDOWS = "underlay.cp1252"


def _as_western_windows(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that a UTF-8 file with some rows from Windows is read right too."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_AS_WESTERN_WINDOWS, _as_western_windows)


@dataclass(frozen=True)
class Text:
    file: File
    encoding: str
    guessed_from_row: int | None = None
    """The first row that is not UTF-8, if the bytes that are not are taken as Windows-1252."""

    @property
    def label(self) -> str:
        return (
            "Windows-1252" if self.guessed_from_row else self.encoding.upper().removesuffix("-SIG")
        )

    @property
    def _errors(self) -> str:
        return _AS_WESTERN_WINDOWS if self.guessed_from_row else "strict"

    def lines(self) -> Iterator[str]:
        self.file.stream.seek(0)
        text = io.TextIOWrapper(self.file.stream, self.encoding, self._errors, newline="")
        try:
            yield from iter(text.readline, "")
        finally:
            if not text.closed:
                text.detach()  # or the wrapper would close the file

    def first_undecodable_row(self) -> int | None:
        """Scan the whole file, which also proves that it is text and that its lines are bounded."""
        name, stream = self.file.name, self.file.stream
        decoder = codecs.getincrementaldecoder(self.encoding)(self._errors)
        row, unbroken, longest = 1, 0, 0
        stream.seek(0)
        while True:
            block = stream.read(BLOCK_BYTES)
            try:
                text = decoder.decode(block, final=not block)
            except UnicodeDecodeError as error:
                return row + error.object[: error.start].decode(self.encoding, "ignore").count("\n")
            except UnicodeError:  # UTF-16 was named, but has no byte-order mark
                return row
            if not block:
                return None
            if (zero := text.find("\0")) >= 0:
                row += text.count("\n", 0, zero)
                raise refusal(
                    f"{name}, row {row}: there is a zero byte, so the file is not plain text: "
                    "remove it, or save the data as CSV, .xlsx, .mat, .npz or .npy."
                )
            unbroken = 0 if "\n" in text or "\r" in text else unbroken + len(block)
            if not longest:  # JSON is often written as one line
                is_json = text.lstrip().startswith(("[", "{"))
                longest = self.file.max_inflated_bytes if is_json else MAX_LINE_BYTES
            if unbroken >= longest:
                raise refusal(
                    f"{name}, row {row}: the line is longer than the limit of {longest:,} "
                    "bytes: write each row on a line of its own."
                )
            row += text.count("\n")


def open_text(file: File, encoding: str | None) -> Text:
    """In the encoding that the file marks, or else the one given, UTF-8, or Windows-1252."""
    try:
        b"a".decode(encoding or "utf-8", "ignore")
    except (LookupError, UnicodeError):
        raise refusal(f"--encoding: {show(encoding)} is unknown: write one like cp1251.") from None
    file.stream.seek(0)
    marked = json.detect_encoding(file.stream.read(4))  # by a byte-order mark or zero bytes
    text = Text(file, encoding if encoding and marked == "utf-8" else marked)
    row = text.first_undecodable_row()
    if row and encoding is None and marked.startswith("utf-8"):
        text = Text(file, marked, guessed_from_row=row)
        row = text.first_undecodable_row()
    if row:
        raise refusal(
            f"{file.name}, row {row}: the text is not valid {text.label}: save it as UTF-8, or "
            "name its code page, as in --encoding cp1251."
        )
    return text


def check_guessed_ids(name: str, row: int, ids: Iterable[str], notes: Notes) -> None:
    """A guessed code page matters only to ids. Western words never have four accents in a row."""
    problem = f"{name}, row {row}: the text is not UTF-8, and as Windows-1252 it has the id"
    fix = "name the code page, as in --encoding cp1251 or --encoding gbk"
    accented = [each for each in ids if not each.isascii()]
    for each in accented:
        if re.search(r"[\x80-\xff][\x80-\xff]{3}", each):
            raise refusal(f"{problem} {show(each)}: {fix}, or save it as UTF-8.")
    if accented:
        notes.warnings.append(f"{problem} {show(accented[0])}. If that is wrong, {fix}.")
