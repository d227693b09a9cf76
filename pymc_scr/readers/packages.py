"""The files of a package: a folder, or a zip or tar archive. Nothing outside it is ever read."""

import codecs
import posixpath
import re
import tarfile
import zipfile
from pathlib import Path
from typing import Any

from pymc_scr.data.files import Member, PathLike, read_bytes, unpack


class Package:
    """The files of the one folder, in a folder or an archive, that has a name matching `anchor`.

    `names` lists them.
    """

    def __init__(self, path: PathLike, anchor: str) -> None:
        self.path = Path(path)
        if not self.path.exists():
            raise FileNotFoundError(f"There is no file or folder {path}.")
        if self.path.is_dir():
            found = [*self.path.glob("*"), *self.path.glob("*/*")]
            names = [one.relative_to(self.path).as_posix() for one in found]
        else:
            with self._archive() as archive:
                zipped = isinstance(archive, zipfile.ZipFile)
                names = archive.namelist() if zipped else archive.getnames()
        parts = [posixpath.split(name) for name in names if not name.startswith("__MACOSX")]
        roots = {folder for folder, name in parts if re.fullmatch(anchor, name, re.IGNORECASE)}
        if "" not in roots and len(roots) != 1:
            raise ValueError(f"{self.path.name} must hold one package, but holds {len(roots)}.")
        self._root = "" if "" in roots else roots.pop()
        self.names = sorted(name for folder, name in parts if folder == self._root)

    def _archive(self) -> Any:
        if zipfile.is_zipfile(self.path):
            return zipfile.ZipFile(self.path)
        if tarfile.is_tarfile(self.path):
            return tarfile.open(self.path)
        raise ValueError(f"{self.path.name} is not a folder, a zip file or a tar file.")

    def matching(self, pattern: str) -> list[str]:
        return [name for name in self.names if re.fullmatch(pattern, name, re.IGNORECASE)]

    def joined(self, names: list[str]) -> PathLike:
        """Return a table that comes in parts. Their repeated headers are passed over later."""
        files = list(map(self.file, names))
        if len(files) == 1:
            return files[0]
        parts = (read_bytes(one).removeprefix(codecs.BOM_UTF8) for one in files)
        return Member(Path(files[0]).name, b"\n".join(parts))

    def file(self, name: str) -> PathLike:
        """Return a file by its path within the package."""
        outside = ValueError(
            f"The package names {name!r}, which is outside it. Only its own files are read: put a "
            "copy inside, and name that."
        )
        inner = posixpath.normpath(name.replace("\\", "/"))
        if re.match(r"[a-zA-Z][\w+.-]*:|/|\.\.(/|$)", inner):
            raise outside
        missing = FileNotFoundError(f"{self.path.name} has no file {name!r}.")
        if self.path.is_dir():
            root = self.path / self._root
            if not (root / inner).resolve().is_relative_to(root.resolve()):
                raise outside
            if not (root / inner).is_file():
                raise missing
            return root / inner
        with self._archive() as archive:
            opener = archive.open if isinstance(archive, zipfile.ZipFile) else archive.extractfile
            try:
                stream = opener(posixpath.join(self._root, inner))
            except KeyError:
                raise missing from None
            if stream is None:
                raise missing
            return Member(posixpath.basename(inner), unpack(stream, inner))
