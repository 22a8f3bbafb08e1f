"""What each decoding version does. Under the newest, every property is true."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class DecodingVersion:
    decoding_version: int = 1  # That of models and runs that name none.

    @property
    def after_first_version(self) -> bool:
        """Version 1 reads few formats, decodes JPEGs in full, and keeps the high byte of deep samples."""
        return self.decoding_version >= 2

    @property
    def judges_background(self) -> bool:
        return self.decoding_version >= 3

    @property
    def reads_annotations(self) -> bool:
        """Whether a manifest's boxes, splits and groups count."""
        return self.decoding_version >= 3

    @property
    def checks_whole_stacks(self) -> bool:
        """Whether a TIFF stack is damaged if it is cut short after the planes that are read."""
        return self.decoding_version >= 3

    @property
    def reads_whole_tables(self) -> bool:
        """Whether all of a manifest is weighed: folders, stated sizes, doubtful labels and cells of JSON."""
        return self.decoding_version >= 4

    @property
    def sifts_folders(self) -> bool:
        """Whether bins, sidecars and raw files are left out, and a manifest among the images counts."""
        return self.decoding_version >= 4

    @property
    def groups_by_name(self) -> bool:
        """Whether augmented copies of one photo, as their names tell, are one group."""
        return self.decoding_version >= 4

    @property
    def restores_dates(self) -> bool:
        """Whether a label that a spreadsheet made a date of is matched to its class."""
        return self.decoding_version >= 4

    @property
    def keeps_every_entry(self) -> bool:
        """Whether an archive's entries of one name are all kept, and a zip file's Unicode paths are read."""
        return self.decoding_version >= 4

    @property
    def pixel_version(self) -> int:
        """The first version that makes the same pixels of a file, and whose cache therefore serves."""
        return min(self.decoding_version, 3)

    def telling_side(self, width: int, height: int) -> int:
        """The side of an image that the default image size follows."""
        return max(width, height) if self.decoding_version >= 3 else min(width, height)
