"""Former names, until their last users have switched."""

from toor_tf.inputs.files.listing import Listing


def unwrapped(listing: Listing, *_: object) -> Listing:
    return listing
