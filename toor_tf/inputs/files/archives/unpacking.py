"""Unpacks an archive once into the cache."""

import json
import logging
import lzma
import os
import tarfile
import zipfile
import zlib
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.inputs.files.account import Account
from toor_tf.inputs.files.archives import tar_files, zip_files
from toor_tf.inputs.files.archives.extraction import Extraction
from toor_tf.inputs.files.archives.limits import most_entries, over
from toor_tf.inputs.files.cache import cache_root, fingerprint, locked_entry
from toor_tf.inputs.files.formats.signatures import read_head
from toor_tf.inputs.images.decoding_rules import NEWEST_RULES, DecodingRules
from toor_tf.storage.atomic import remove, write_json

_LOG = logging.getLogger(__name__)
_DOCUMENT_ENTRIES = {"[Content_Types].xml", "mimetype"}  # Workbooks are zip files too.
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, KeyError, ValueError)


def _is_archive(path: Path) -> bool:
    head = read_head(path)
    if not head.startswith(zip_files.SIGNATURES):
        return bool(tar_files.SIGNATURE.match(head))
    most = most_entries(path)
    if zip_files.count_entries(path, most) > most:
        raise over(path, f"its limit of {most:,} entries")
    try:
        with zipfile.ZipFile(path) as archive:
            return _DOCUMENT_ENTRIES.isdisjoint(archive.namelist())
    except (*_DAMAGE, OSError, NotImplementedError):
        return path.suffix.lower() == ".zip"  # Unpacking will tell what is wrong.


def unpacked(
    path: Path,
    cache_dir: str | None,
    encoding: str | None = None,
    rules: DecodingRules = NEWEST_RULES,
    account: Account | None = None,
) -> Path:
    """Where an archive, or a path inside one such as photos.zip/train, is in the cache. Other paths stay.

    `encoding` is that of a zip file's names, if they are not UTF-8. The `account` is told of the entries
    that were renamed or left out, also when they were unpacked earlier.
    """
    archive = next((each for each in (path, *path.parents) if os.path.exists(each)), path)  # noqa: PTH110
    if not read_head(archive):
        return path
    key = fingerprint(f"{archive.resolve()}\0{encoding}", archive.stat())
    entry = cache_root(cache_dir) / "archives" / f"v{2 if rules.keeps_every_entry else 1}-{key:016x}"
    folder, partial, warnings = entry / archive.name, entry / ".unpacking", entry / ".warnings.json"
    if not (os.path.isdir(folder) or _is_archive(archive)):  # noqa: PTH112 (the cache may be unreadable)
        return path
    with locked_entry(entry, str(archive)):
        if not folder.is_dir():
            _LOG.info("Unpacking %s into %s.", archive, entry)
            remove(partial)
            partial.mkdir()
            try:
                write_json(warnings, {"warnings": _unpack(archive, partial, encoding, rules)})
                partial.rename(folder)
            except BaseException:
                remove(entry)
                raise
        if account and warnings.exists():
            account.warnings += json.loads(warnings.read_text(encoding="utf-8"))["warnings"]
    return folder / path.relative_to(archive)


def _unpack(archive: Path, folder: Path, encoding: str | None, rules: DecodingRules) -> list[str]:
    extraction = Extraction(archive, folder, rules.keeps_every_entry)
    try:
        if read_head(archive).startswith(zip_files.SIGNATURES):
            zip_files.extract_zip(archive, extraction, encoding, rules.keeps_every_entry)
        else:
            tar_files.extract_tar(archive, extraction)
    except (*_DAMAGE, OSError, RuntimeError) as error:
        # The decompressors report damage as an OSError without a number.
        if isinstance(error, RuntimeError) or getattr(error, "errno", None):
            cause = f"{str(error)[:300]}. Unpack it yourself, and give the folder"
        else:
            cause = f"it is damaged, or is no zip or tar archive ({error}). Copy or download it again"
        raise ToorError(f"Cannot unpack {archive}: {cause}.") from error
    return [warning.encode("utf-8", "backslashreplace").decode() for warning in extraction.warnings()]
