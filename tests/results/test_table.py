"""Pieces of the printed tables."""

import jaxmc as mc
from jaxmc.results.table import brief


def test_a_brief_update_names_all_its_parts_without_their_defaults():
    assert brief(mc.Cycle(mc.Metropolis(), mc.Wolff(3))) == "Cycle(Metropolis(), Wolff(clusters=3))"
    assert (
        brief(mc.Mixture(mc.HeatBath(), mc.Wolff(), weights=[3, 1]))
        == "Mixture(HeatBath(), Wolff(), weights=(3.0, 1.0))"
    )
