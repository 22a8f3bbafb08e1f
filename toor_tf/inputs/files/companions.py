"""Files that lie beside photos and are no photos of their own: sidecars, and a camera's raw files."""

from collections.abc import Sequence

from toor_tf.inputs.files.account import Account
from toor_tf.inputs.files.formats.signatures import IMAGE_SUFFIX, RAW_FILE, starts_like_image
from toor_tf.storage.locating import split_box

# Most are TIFF inside, where the first picture is only a thumbnail.
_RAW = frozenset(
    [
        "3fr",
        "arw",
        "cr2",
        "cr3",
        "crw",
        "dcr",
        "dng",
        "erf",
        "fff",
        "gpr",
        "iiq",
        "k25",
        "kdc",
        "mef",
        "mos",
        "mrw",
        "nef",
        "nrw",
        "orf",
        "pef",
        "raf",
        "rw2",
        "rwl",
        "sr2",
        "srf",
        "srw",
        "x3f",
    ]
)
_SIDECARS = frozenset(
    [
        "xmp",
        "aae",
        "thm",
        "lrv",
        "pp3",
        "dop",
        "on1",
        "acr",
        "arp",
        "cos",
        "pto",
        "tfw",
        "jgw",
        "pgw",
        "wld",
        "prj",
        "ovr",
    ]
)
ANNOTATION_SUFFIXES = frozenset({"txt", "xml", "json"})
TABLE_SUFFIXES = ANNOTATION_SUFFIXES | {"csv", "tsv", "xlsx", "parquet", "jsonl", "ndjson"}
# These are sidecars only when they bear a photo's name. A phone's live photo has a short video beside it.
_BESIDE_A_PHOTO = ANNOTATION_SUFFIXES | {"yaml", "yml", "mov", "mp4", "wav", "md5"}
COMPANION_SUFFIXES = _RAW | _SIDECARS | _BESIDE_A_PHOTO


def suffix_of(path: str) -> str:
    return path.rpartition(".")[2].lower()


def photos_among(paths: Sequence[str], names: Sequence[str], account: Account) -> list[bool]:
    """Which of the files may be photos of their own. The account is told of the others."""
    marks = [True] * len(paths)
    files = [split_box(path)[0] for path in paths]
    if not (others := [number for number, file in enumerate(files) if suffix_of(file) in COMPANION_SUFFIXES]):
        return marks
    photos = {
        spelling.casefold()
        for file in files
        if IMAGE_SUFFIX.fullmatch(f".{suffix_of(file)}")
        for spelling in (file, file.rpartition(".")[0])
    }
    for number in others:
        suffix, stem = suffix_of(files[number]), files[number].rpartition(".")[0].casefold()
        # As in a.xmp, a.jpg.xmp and a.jpg.supplemental-metadata.json.
        has_photo = stem in photos or stem.rpartition(".")[0] in photos
        if suffix in _RAW and stem in photos:
            account.leave_aside("raw file(s) beside a developed photo", f"such as {names[number]}")
        elif suffix in _RAW:
            account.skipped.append((paths[number], RAW_FILE))
        elif suffix in _SIDECARS or (has_photo and not starts_like_image(files[number])):
            account.leave_aside("sidecar file(s)", f"such as {names[number]}")
        else:
            continue
        marks[number] = False
    return marks
