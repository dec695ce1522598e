"""The arms that are on offer, as their places and as masks."""

import numpy as np

Offer = np.ndarray | None  # The places of the arms on offer, in order. None offers all.
# For many decisions: an offer each; or a mask with a row each; or None, which offers all to each.
Offers = list[Offer] | np.ndarray | None


def as_mask(offer: Offer, arms: int) -> np.ndarray | None:
    """A flag for each arm, or None if all are on offer."""
    if offer is None:
        return None
    mask = np.zeros(arms, bool)
    mask[offer] = True
    return mask


def as_masks(offers: Offers, arms: int) -> np.ndarray | None:
    """With a row a decision and a flag for each arm, or None if all are always on offer."""
    if not isinstance(offers, list):
        return offers
    masks = np.zeros((len(offers), arms), bool)
    is_one_offer = bool(offers) and all(offer is offers[0] for offer in offers)
    for rows, offer in [(masks, offers[0])] if is_one_offer else zip(masks, offers, strict=True):
        rows[..., slice(None) if offer is None else offer] = True
    return masks


def offer_in_row(offers: Offers, row: int) -> Offer:
    if isinstance(offers, np.ndarray):
        return np.flatnonzero(offers[row])
    return None if offers is None else offers[row]
