"""The names that people and tools give to the columns of images and of labels."""

import re

from toor_tf.inputs.files.column_choice import plain

# As `header_key` spells them, the most telling first.
PATH_HEADERS = (
    *("path", "filepath", "imagepath", "imgpath", "relativepath", "image", "file", "filename", "imagefile"),
    *("imagename", "img", "fname", "photo", "picture", "pfad", "datei", "bild", "chemin", "fichier", "ruta"),
)
LABEL_HEADERS = (
    *("label", "truelabel", "trueclass", "class", "classname", "labelname", "classlabel", "category"),
    *("target", "groundtruth", "truth", "klasse", "classe", "clase", "choice"),
)
ID_HEADERS = ("imageid", "imgid", "fileid", "photoid", "idcode", "id", "name")
# Where labels are needed and no column has one of the names above, the only one that fits a pattern is taken.
LIKELY_LABELS = (
    re.compile(r"objectannotationcategory"),  # EcoTaxa.
    re.compile(
        r"(?!.*(pred|suggest|guess|auto|model))(scientificname|species|taxon|.*(label|category|class))"
    ),
)
FOLDER_HEADER = re.compile(r".*(folder|dir|directory)(name|path)?|.*path|ordner|dossier|carpeta")
# Only the tables that we write have these. Their other columns are ours too, and raise no doubt.
OWN_HEADERS = frozenset({"verdict", "suggestion", "knownscore"})


def header_key(header: str) -> str:
    key = plain(header)
    singular = (key, key.removesuffix("s"), key.removesuffix("es"))
    return next((word for word in singular if word in PATH_HEADERS + LABEL_HEADERS), key)


def is_path_header(name: str) -> bool:
    return header_key(name) in PATH_HEADERS


def is_label_header(name: str) -> bool:
    return header_key(name) in LABEL_HEADERS
