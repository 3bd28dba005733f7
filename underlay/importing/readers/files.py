"""Open a file, tell its format from its bytes, and bound what it inflates to."""

import gzip
import io
import os
import shutil
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO, Literal, cast

from underlay.errors import Fault, TooLarge, UnderlayError
from underlay.fault_messages import some
from underlay.importing.notes import refusal

Source = str | os.PathLike[str] | BinaryIO
Format = Literal["text", "xlsx", "parquet", "npy", "npz", "mat", "mat73", "hdf5"]

BLOCK_BYTES = 2**20
MAT_HEADER_BYTES = 128

_SIGNATURES: dict[bytes, Format] = {b"\x93NUMPY": "npy", b"PAR1\x15": "parquet"}
_HDF5_SIGNATURE = b"\x89HDF\r\n"
_HDF5_OFFSETS = (0, *(512 << n for n in range(16)))  # a user block may come first
# A MAT-file's header is free text, and ends in its version and its byte order.
_MAT_VERSIONS: dict[bytes, Format] = {b"\0\1IM": "mat", b"\1\0MI": "mat", b"\0\2IM": "mat73"}
_UNREAD = {
    (b"\xd0\xcf\x11\xe0",): "an .xls workbook, or one with a password: save it as .xlsx or CSV",
    (b"ARROW1",): "an Arrow file: export it as Parquet or CSV",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a pickle, which can run code and is never loaded: save the gains with numpy.save"
    ),
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"\x1f\x8b"): (
        "compressed in another way than once with gzip: unpack it first"
    ),
    (b"# Created by Octave",): "in Octave's text format: save it with `save -v7`",
}


@dataclass(frozen=True)
class File:
    name: str
    stream: BinaryIO
    """Seekable, and already gunzipped."""
    size: int
    format: Format
    max_inflated_bytes: int

    @property
    def is_table(self) -> bool:
        return self.format in ("text", "xlsx", "parquet")

    def check_inflated(self, size: int) -> None:
        _check_inflated(self.name, size, self.max_inflated_bytes)


def name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else "<stream>"


@contextmanager
def open_file(source: Source, max_inflated_bytes: int) -> Iterator[File]:
    name = name_of(source)
    with ExitStack() as stack:
        try:
            if isinstance(source, str | os.PathLike):
                source = stack.enter_context(Path(source).open("rb"))
            stream = source
            if isinstance(stream, io.TextIOBase):
                raise refusal(f"{name} is open as text: give its path, or open it with 'rb'.")
            if not stream.seekable() or stream.tell():  # a file is read more than once
                stream = stack.enter_context(TemporaryFile())
                shutil.copyfileobj(source, stream)
        except OSError as error:
            raise refusal(f"Cannot read {name}: {error.strerror or error}.") from None
        size = stream.seek(0, os.SEEK_END)
        if _head(stream).startswith(b"\x1f\x8b"):
            stream = cast(BinaryIO, stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb")))
            size = 0
            with damage_reported(name, "gzip"):
                while block := stream.read(BLOCK_BYTES):
                    size += len(block)
                    _check_inflated(name, size, max_inflated_bytes)
        if not size:
            raise refusal(f"{name} is empty.")
        yield File(
            name, stream, size, _format(name, stream, max_inflated_bytes), max_inflated_bytes
        )


@contextmanager
def open_files(
    sources: Sequence[Source], max_inflated_bytes: int
) -> Iterator[Callable[[], Iterator[File]]]:
    """Gives a function that goes through the files, as often as it is called.

    A process may not keep hundreds of files open, so those that can be opened again are closed.
    """
    with ExitStack() as stack:
        kept = {
            index: stack.enter_context(open_file(source, max_inflated_bytes))
            for index, source in enumerate(sources)
            if not (index and isinstance(source, str | os.PathLike) and Path(source).is_file())
        }

        def files() -> Iterator[File]:
            for index, source in enumerate(sources):
                if index in kept:
                    yield kept[index]
                else:
                    with open_file(source, max_inflated_bytes) as file:
                        yield file

        yield files


def file_ids(names: Sequence[str]) -> list[str]:
    """What `@file` stands for: each name, less its folder and ending where they all differ."""
    stems = [Path(name.removesuffix(".gz")).stem.strip("<>") for name in names]
    for ids in (stems, list(names)):
        if len(set(ids)) == len(ids):
            return ids
    return [f"{stem}-{number}" for number, stem in enumerate(stems, 1)]


@contextmanager
def damage_reported(name: str, kind: str) -> Iterator[None]:
    """The readers of binary formats raise nearly any exception on a damaged file."""
    try:
        yield
    except UnderlayError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise refusal(
            f"{name} is damaged or cut off as {kind} data ({cause}): save or copy it again."
        ) from error


def _check_inflated(name: str, size: int, most: int) -> None:
    if size > most:
        detail = (
            f"{name} inflates past the limit of {most:,} bytes: save only the part that you need, "
            "or raise --max-inflated-bytes if you trust the file."
        )
        raise TooLarge([Fault("", detail)])


def _head(stream: BinaryIO) -> bytes:
    stream.seek(0)
    head = stream.read(MAT_HEADER_BYTES)
    stream.seek(0)
    return head


def _format(name: str, stream: BinaryIO, max_inflated_bytes: int) -> Format:
    head = _head(stream)
    for signature, known in _SIGNATURES.items():
        if head.startswith(signature):
            return known
    if version := _MAT_VERSIONS.get(head[MAT_HEADER_BYTES - 4 :]):
        return version
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_format(name, stream, max_inflated_bytes)
    for offset in _HDF5_OFFSETS:
        stream.seek(offset)
        if stream.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
            return "hdf5"
    for signatures, what in _UNREAD.items():
        if head.startswith(signatures):
            raise refusal(f"{name} is {what}.")
    # MATLAB's version 4 has no signature. It begins with a small 32-bit number.
    return "mat" if name.lower().endswith(".mat") and b"\0\0" in head[:4] else "text"


def _zip_format(name: str, stream: BinaryIO, max_inflated_bytes: int) -> Format:
    with damage_reported(name, "zip"), zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
    # The declared sizes can be trusted, as zipfile reads no member past its own.
    inflated = sum(member.file_size for member in members if member.compress_type)
    _check_inflated(name, inflated, max_inflated_bytes)
    if any(
        member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members
    ):
        # zipfile inflates the other methods without any bound on one read.
        raise refusal(f"{name} is a zip archive with an unusual compression: unpack it first.")
    names = [member.filename for member in members]
    if "xl/workbook.xml" in names:
        return "xlsx"
    if any(member.endswith(".npy") for member in names):
        return "npz"
    raise refusal(
        f"{name} is a zip archive of {some(names) or 'nothing'}, not an .xlsx or .npz file: unpack "
        "it, or save it as one of those or as CSV."
    )
