"""The four scenarios: their sites, antennas and users (TR 38.901, Tables 7.2-1 to 7.2-3 and 7.8-1)."""

from dataclasses import dataclass
from functools import lru_cache

from ofdma_gym.channels.scenarios.antenna import SECTORS
from ofdma_gym.channels.scenarios.layouts import HALL_SITES, WRAPPING_SITES, Grid, Hall, Layout
from ofdma_gym.channels.scenarios.propagation import Name


@dataclass(frozen=True)
class Deployment:
    """All that the large-scale gains depend on. Cell 3 s + i is sector i of site s."""

    name: Name
    site_distance_m: float
    station_height_m: float
    min_distance_m: float
    downtilt_deg: float
    n_cells: int = 57
    carrier_ghz: float = 3.5
    antenna_elements: int = 10
    user_height_m: float = 1.5  # on the ground floor
    indoor_share: float = 0.8  # of users behind a building's outer wall
    high_loss_share: float = 0.5  # of those, behind the wall of the high-loss model
    shadowing_db: float | None = None  # one deviation for all links, in place of the report's

    def __post_init__(self) -> None:
        counts = [SECTORS * sites for sites in (HALL_SITES if self.name == "inh" else WRAPPING_SITES)]
        under, highest_ghz = f"under scenario={self.name!r}", 30 if self.name == "rma" else 100
        if self.n_cells not in counts:
            why = "whole sites of three sectors" + ("" if self.name == "inh" else " that wrap around")
            raise ValueError(
                f"n_cells must be one of {', '.join(map(str, counts))} {under} ({why}), got {self.n_cells}"
            )
        if not 0.5 <= self.carrier_ghz <= highest_ghz:
            raise ValueError(f"carrier_ghz must be 0.5 to {highest_ghz} {under}, got {self.carrier_ghz:g}")
        if self.min_distance_m > self.site_distance_m / 2:
            raise ValueError(
                f"min_distance_m must be at most half of site_distance_m = {self.site_distance_m:g} {under}, "
                f"got {self.min_distance_m:g}"
            )

    @property
    def layout(self) -> Layout:
        return _layout(self.name, self.n_cells // SECTORS, self.site_distance_m)


@lru_cache(maxsize=16)
def _layout(name: Name, n_sites: int, distance_m: float) -> Layout:
    return (Hall if name == "inh" else Grid)(n_sites, distance_m)


DEPLOYMENTS: dict[str, Deployment] = {
    "uma": Deployment("uma", site_distance_m=500.0, station_height_m=25.0, min_distance_m=35.0, downtilt_deg=12.0),
    "umi": Deployment("umi", site_distance_m=200.0, station_height_m=10.0, min_distance_m=10.0, downtilt_deg=12.0),
    "rma": Deployment(
        "rma",
        site_distance_m=1732.0,
        station_height_m=35.0,
        min_distance_m=35.0,
        downtilt_deg=6.0,  # ours, like the carrier: the report's calibration has no rural case
        carrier_ghz=0.7,
        indoor_share=0.5,
        high_loss_share=0.0,
    ),
    "inh": Deployment(
        "inh",
        site_distance_m=20.0,
        station_height_m=3.0,
        min_distance_m=0.0,
        downtilt_deg=20.0,
        n_cells=36,
        user_height_m=1.0,
        indoor_share=0.0,
        high_loss_share=0.0,
    ),
}
