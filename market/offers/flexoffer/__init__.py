"""FlexOffer JSON, as in the FlexOffer specifications of 2023."""

from market.offers.flexoffer.reading import read_flexoffers
from market.offers.flexoffer.writing import write_flexoffers

__all__ = ["read_flexoffers", "write_flexoffers"]
