"""From paths and bytes to text."""

import codecs
import sys
from collections.abc import Iterable
from pathlib import Path

from vnfshare.manifests.errors import InputError

STDIN = "-"
LARGEST_FILE = 64 * 2**20
SUFFIXES = (".yaml", ".yml", ".json")

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# With no mark, the zero bytes of the first characters tell.
_ZEROS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """UTF-8, -16 or -32 as text with plain line ends. A code page is never guessed: name it as `encoding`."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    zeros = "".join("x" if byte else "0" for byte in data[:4])
    encoding = marked or encoding or _ZEROS.get(zeros, "utf-8")
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"{source}: no encoding is named {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{source}:{line}: byte 0x{data[error.start]:02x} is not {encoding.upper()} text; save the file as UTF-8"
        ) from None
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    # Joining files with `cat` leaves marks at the starts of lines, and DOS tools end a file with Ctrl-Z.
    return text.replace("\n\ufeff", "\n").removesuffix("\x1a")


def source_name(path: str | Path) -> str:
    return "standard input" if str(path) == STDIN else str(path)


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """A file, or standard input for `-`."""
    source = source_name(path)
    try:
        if str(path) == STDIN:
            data = sys.stdin.buffer.read(LARGEST_FILE + 1)
        else:
            with Path(path).open("rb") as file:
                data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        hint = "; download it, or pipe it to -f -" if "://" in source else ""
        raise InputError(f"{source}: {error.strerror}{hint}") from None
    if len(data) > LARGEST_FILE:
        raise InputError(f"{source}: larger than {LARGEST_FILE // 2**20} MiB")
    return decode(data, source, encoding)


def expand(paths: Iterable[str | Path], *, recursive: bool = False) -> list[str]:
    """Each file once, in the order given. A folder stands for its manifests, by name."""
    files: dict[object, str] = {}
    for path in map(str, paths):
        is_folder = path != STDIN and Path(path).is_dir()
        for file in _manifests_in(Path(path), recursive) if is_folder else [path]:
            files.setdefault(file if file == STDIN else Path(file).absolute(), file)
    return list(files.values())


def _manifests_in(folder: Path, recursive: bool) -> list[str]:
    found = [
        str(path)
        for path in sorted(folder.glob("**/*" if recursive else "*"))
        if path.suffix.lower() in SUFFIXES
        and not path.is_dir()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]
    if not found:
        hint = "" if recursive else "; -R also looks in the folders inside it"
        raise InputError(f"{folder}: holds no {', '.join(SUFFIXES)} file{hint}")
    return found
