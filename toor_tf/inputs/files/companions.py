"""Files that belong to a photo beside them: sidecars, raw files, masks and augmented copies."""

import collections
import os
import re
from collections.abc import Sequence

from toor_tf.inputs.files.formats.kinds import IMAGE_SUFFIX, RAW_FILE, starts_like_image
from toor_tf.inputs.files.read_log import ReadLog
from toor_tf.storage.locating import split_box

# Most are TIFF inside, where the first picture is only a thumbnail.
_RAW = frozenset(
    {
        *("3fr", "arw", "cr2", "cr3", "crw", "dcr", "dng", "erf", "fff", "gpr", "iiq", "k25", "kdc", "mef"),
        *("mos", "mrw", "nef", "nrw", "orf", "pef", "raf", "rw2", "rwl", "sr2", "srf", "srw", "x3f"),
    }
)
_SIDECARS = frozenset(
    {
        *("xmp", "aae", "thm", "lrv", "pp3", "dop", "on1", "acr", "arp", "cos", "pto"),
        *("tfw", "jgw", "pgw", "wld", "prj", "ovr"),  # Those of maps.
    }
)
ANNOTATION_SUFFIXES = frozenset({"txt", "xml", "json"})
TABLE_SUFFIXES = ANNOTATION_SUFFIXES | {"csv", "tsv", "xlsx", "parquet", "jsonl", "ndjson"}
# These are sidecars only when they bear a photo's name. A phone's live photo has a short video beside it.
_BESIDE_A_PHOTO = ANNOTATION_SUFFIXES | {"yaml", "yml", "mov", "mp4", "wav", "md5"}
COMPANION_SUFFIXES = _RAW | _SIDECARS | _BESIDE_A_PHOTO

_MASK = (
    r"(?:(?:seg(?:mentation)?|binary|gt)[ _-]?)?masks?|seg|segmentations?|gt|ground[ _-]?truth|matte|trimaps?"
)
_MASK_HINT = re.compile(r"mask|seg|gt|truth|matte|trimap")
_MASK_NAME = re.compile(rf"(.+?)[ _.-]+(?:{_MASK})(?:[ _-]?\d{{1,2}})?|(?:{_MASK})[ _.-]+(.+)")
_MASK_FOLDER = re.compile(_MASK)
_PHOTO_WORD = re.compile(r"[ _.-](image|img|rgb|sat|orig|original)$|^(image|img)[ _.-]")  # As in 7_image.png.

_CHANGE = (
    r"aug(?:ment(?:ed|ation)?)?|[hv]?flip(?:ped)?(?:lr|ud|h|v)?|mirror(?:ed)?|rot(?:ated?|ation)?|copy"
    r"|(?:crop|zoom|shift|shear|jitter|blur)(?:[pr]?ed)?|nois[ey]|bright(?:ness)?|contrast"
)
_COPY_HINT = re.compile(
    r"aug|flip|mirror|rot|copy|crop|zoom|shift|shear|jitter|blur|nois|bright|contrast|\.rf\.|_original_"
)
_COPY_MARKS = (
    re.compile(r"(.+?)(?:_(?:jpe?g|png|bmp|webp|tiff?))?\.rf\.[0-9a-z]+"),  # Roboflow.
    re.compile(r".+?_original_(.+)\.\w+_[0-9a-f]{8}-[0-9a-f-]{27}"),  # Augmentor.
    re.compile(r"(.+?)[ _.-]++aug(?:mented)?[ _-]?\d{0,3}"),
    # Before a vaguer mark the name must hold a digit: black_rot_1 and black_rot_2 are two sick leaves.
    re.compile(rf"(.*?\d.*?)(?:[ _.-]++(?:{_CHANGE})(?:[ _-]?\(?-?\d{{1,3}}\)?)?)+"),
    re.compile(r"(?:aug(?:mented)?|flipped|rotated)(?:\d+|[_-]\d+(?=[_-][a-z]))?[_-](.*[a-z].*\d.*)"),
)
_FOLDER_OF_COPIES = re.compile(r"[/\\](aug|augmented|augmentations?|output|originals?)(?=[/\\]|$)")


def suffix_of(path: str) -> str:
    return path.rpartition(".")[2].lower()


def photos_among(paths: Sequence[str], names: Sequence[str], log: ReadLog) -> list[bool]:
    """Which of the files may be photos of their own. The log is told of the others."""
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
            log.leave_aside("raw file(s) beside a developed photo", f"such as {names[number]}")
        elif suffix in _RAW:
            log.skipped.append((paths[number], RAW_FILE))
        elif suffix in _SIDECARS or (has_photo and not starts_like_image(files[number])):
            log.leave_aside("sidecar file(s)", f"such as {names[number]}")
        else:
            continue
        marks[number] = False
    return marks


def masks_among(names: Sequence[str], with_jpegs: bool, log: ReadLog) -> set[str]:
    """The files that are masks of a photo: 7_mask.png beside 7.jpg, or masks/7.png beside images/7.jpg.

    A name alone proves nothing, since people also sort faces by whether they wear a mask. A pool may even
    hold ann.jpg and ann_mask.jpg, so JPEGs, which are unfit for masks, count only `with_jpegs`.
    """
    suspects = [name for name in names if _MASK_HINT.search(name.lower()) and IMAGE_SUFFIX.search(name)]
    photos = set()
    for name in filter(IMAGE_SUFFIX.search, names if suspects else ()):
        folder, _, stem = name.lower().rpartition(".")[0].rpartition("/")
        photos |= {(folder, stem), (folder, _PHOTO_WORD.sub("", stem))}

    def is_mask(name: str) -> bool:
        folder, _, stem = name.lower().rpartition(".")[0].rpartition("/")
        parent, slash, inner = folder.rpartition("/")
        marked = _MASK_NAME.fullmatch(stem)
        owners = [(folder, marked[1] or marked[2])] if marked else []
        if _MASK_FOLDER.fullmatch(inner):
            # On the first level the folder may be a class, so only a folder of images beside it tells.
            beside = [parent + slash + each for each in ("images", "image", "imgs", "img")] + [parent] * bool(
                slash
            )
            owners += [(each, (marked[1] or marked[2]) if marked else stem) for each in beside]
        return not photos.isdisjoint(owners) and (with_jpegs or suffix_of(name) not in ("jpg", "jpeg"))

    if masks := list(filter(is_mask, suspects)):
        log.leave_aside("mask(s) of other images", f"such as {masks[0]}", len(masks))
    return set(masks)


def _original_stem(stem: str) -> str:
    """That of the photo that the file was made from, or its own."""
    if _COPY_HINT.search(stem):
        for pattern in _COPY_MARKS:
            if match := pattern.fullmatch(stem):
                return _original_stem(match[1])
    return stem


def groups_by_name(paths: Sequence[str], names: Sequence[str], log: ReadLog) -> list[str] | None:
    """A group for each copy and for its original, and a blank for any other file. None without copies.

    Only files of one folder can be of one photo, since class folders often number their files alike.
    """
    if not any(_COPY_HINT.search(os.path.basename(path).lower()) for path in paths):  # noqa: PTH119 (slow in pathlib)
        return None
    keys = []
    copies: dict[str, str] = {}  # The name of the first copy in each group.
    for path, name in zip(paths, names, strict=True):
        folder, file = os.path.split(path)
        stem = file.lower().rpartition(".")[0]
        original = _original_stem(stem)
        keys.append(key := f"{_FOLDER_OF_COPIES.sub('', folder)}\0{original}")
        # In a folder cat, the files cat_aug1 to cat_aug500 may come from any number of photos.
        if original not in (stem, os.path.split(folder)[1].lower()):
            copies.setdefault(key, name)
    sizes = collections.Counter(key for key in keys if key in copies)
    if shared := [key for key, size in sizes.items() if size > 1]:
        log.notes.append(
            f"By their names, such as {copies[shared[0]]}, {sum(sizes[key] for key in shared):,} files are "
            f"copies of {len(shared):,} photo(s). The copies of a photo are held out together."
        )
    return [key if key in copies else "" for key in keys] if copies else None
