"""The scorecard's figures: a portrait plot, Taylor diagrams, zonal means, and maps and sections."""

from functools import partial

import xarray as xr

from climstat.plots import Drawings
from climstat.plots.scorecard.card import Card, file_words
from climstat.plots.scorecard.peers import peers_figure
from climstat.plots.scorecard.portrait import portrait
from climstat.plots.scorecard.references import references_figure
from climstat.plots.scorecard.run_maps import run_maps
from climstat.plots.scorecard.table import one_run_table
from climstat.plots.scorecard.taylor import taylor
from climstat.plots.scorecard.zonal import zonal_means


def figures(result: xr.Dataset) -> Drawings:
    card = Card.of(result)
    # One run leaves room for its numbers, in a table.
    yield "", partial(one_run_table if card.is_small and not card.leads_with_score else portrait, card)
    if card.has_observations:
        yield from _against_observations(card)
    yield from run_maps(card)


def _against_observations(card: Card) -> Drawings:
    # Many runs fill a diagram with one season, so further seasons have figures of their own.
    groups = [card.seasons] if card.is_small else [[season] for season in card.seasons]
    words = file_words(card.seasons)
    for position, seasons in enumerate(groups):
        ending = f"-{words[seasons[0]]}" if position else ""
        yield f"taylor{ending}", partial(taylor, card, seasons)
        if card.maps:
            yield f"zonal{ending}", partial(zonal_means, card, seasons)
    if "peer_rmse" in card.result:
        yield "peers", partial(peers_figure, card)
    if "reference_spread" in card.result and card.result["reference_spread"].notnull().any():
        yield "references", partial(references_figure, card)
