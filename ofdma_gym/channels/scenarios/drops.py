"""A drop of users: where they are and what lies between them and each site. Then their gains, and their walk."""

from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Array, Bools, Floats, Ints, Keys
from ofdma_gym._jit import kernel
from ofdma_gym.channels.scenarios import propagation
from ofdma_gym.channels.scenarios.antenna import sector_gains_db
from ofdma_gym.channels.scenarios.deployments import Deployment
from ofdma_gym.channels.streams import normals, subkeys, uniforms

_FLOOR_M = 3.0
_MOST_ROUNDS = 1000


class Users(NamedTuple):
    """K users in each of B drops, among S sites. A site's three sectors share a link."""

    places_m: Array  # [B, K]
    heights_m: Floats  # [B, K]
    indoor: Bools  # [B, K], behind a building's outer wall
    penetration_db: Floats  # [B, K], into the building or the car
    offsets_m: Array  # [B, K, S], from the site to the user
    line_of_sight: Bools  # [B, K, S]
    environment_m: Floats  # [B, K, S], UMa's effective environment height
    shadows: Floats  # [B, K, S], standard Gaussian; independent between users and between sites


def drop_users(deployment: Deployment, keys: Keys, count: int) -> Users:
    """``count`` users for each key, uniform over the whole layout. RMa's outdoor users sit in cars."""
    name, layout = deployment.name, deployment.layout
    places = layout.points(keys, count, deployment.min_distance_m)
    inside, wall, storeys, floor, *depths = uniforms(keys, "buildings", 0, 6, count).transpose(1, 0, 2)
    indoor, spread = (inside < deployment.indoor_share) & (name != "inh"), normals(keys, "penetration", 0, count)
    depth = indoor * np.minimum(*depths) * (10.0 if name == "rma" else 25.0)
    building = propagation.building_loss_db(deployment.carrier_ghz, wall < deployment.high_loss_share, depth, spread)
    penetration = np.where(indoor, building, propagation.car_loss_db(spread) if name == "rma" else 0.0)
    floors_up = np.floor(floor * np.floor(4 + 5 * storeys)) * (indoor & (name != "rma"))  # of 4 to 8 floors
    heights = deployment.user_height_m + _FLOOR_M * floors_up

    offsets = layout.offsets_m(places)
    ground, links, high = np.abs(offsets), offsets.shape[1:], heights[..., None]
    chance = propagation.line_of_sight_probability(name, np.maximum(ground - depth[..., None], 0), high)
    clear, environment = uniforms(keys, "line of sight", 0, *links) < chance, np.ones(ground.shape)
    if name == "uma":
        environment = propagation.environment_height_m(ground, high, uniforms(keys, "environment", 0, *links))
    return Users(
        places, heights, indoor, penetration, offsets, clear, environment, normals(keys, "shadowing", 0, *links)
    )


def gains_db(deployment: Deployment, users: Users) -> Floats:
    """[B, K, C] the antenna's gain along the straight line, less path loss, penetration and shadowing."""
    name, station, carrier = deployment.name, deployment.station_height_m, deployment.carrier_ghz
    ground, high, clear = np.abs(users.offsets_m), users.heights_m[..., None], users.line_of_sight
    deviation: Floats | float | None = deployment.shadowing_db
    if deviation is None:
        deviation = propagation.shadowing_db(name, clear, users.indoor[..., None], ground, station, high, carrier)
    loss = propagation.path_loss_db(name, clear, ground, station, high, carrier, users.environment_m)
    loss += users.penetration_db[..., None] + deviation * users.shadows
    azimuth, depression = np.angle(users.offsets_m, deg=True), np.degrees(np.arctan2(station - high, ground))
    gains = sector_gains_db(azimuth, depression, deployment.antenna_elements, deployment.downtilt_deg)
    return gains.reshape(*ground.shape[:2], -1) - loss.repeat(gains.shape[-1], axis=2)


def drop_into_cells(deployment: Deployment, keys: Keys, cells: Ints) -> tuple[Users, Floats]:
    """Users of whom the k-th has ``cells[k]`` as its strongest cell, and their `gains_db`. ``cells`` is sorted.

    Users are dropped over the whole layout and attach to their strongest cell, until each cell has its number.
    """
    sizes = np.bincount(cells, minlength=deployment.n_cells)
    ends, count = sizes.cumsum(), deployment.n_cells * int(sizes.max())
    next_places, rows = np.tile(ends - sizes, (len(keys), 1)), np.arange(len(keys))
    kept: list[Array] = []
    for attempt in range(_MOST_ROUNDS):
        users = drop_users(deployment, subkeys(keys[rows], "drop", attempt), count)
        drawn: list[Array] = [*users, gains_db(deployment, users)]
        places = _admit(drawn[-1].argmax(axis=2), rows, next_places, ends)
        kept = kept or [np.empty((len(keys), len(cells), *part.shape[2:]), part.dtype) for part in drawn]
        row, user = np.nonzero(places >= 0)
        for whole, part in zip(kept, drawn, strict=True):
            whole[rows[row], places[row, user]] = part[row, user]
        rows = np.flatnonzero((next_places < ends).any(axis=1))
        if not len(rows):
            return Users(*kept[:-1]), kept[-1]
    empty = int(np.argmax(next_places[rows[0]] < ends))
    raise ValueError(f"cell {empty} is hardly ever a user's strongest; give it no users with cell_sizes")


@kernel
def _admit(strongest: Ints, rows: Ints, next_places: Ints, ends: Ints) -> Ints:
    """Each candidate's number as a user, first come first served; -1 once its cell is full."""
    places = np.full(strongest.shape, -1)
    for i in range(len(rows)):
        for candidate in range(strongest.shape[1]):
            cell = strongest[i, candidate]
            if next_places[rows[i], cell] < ends[cell]:
                places[i, candidate] = next_places[rows[i], cell]
                next_places[rows[i], cell] += 1
    return places


def walk(deployment: Deployment, users: Users, keys: Keys, step: int, metres: float) -> Users:
    """The users after their step number ``step``, of ``metres`` along each one's own straight line.

    Shadowing keeps the correlation exp(-distance / correlation distance). Line of sight and buildings stay as drawn.
    """
    places = users.places_m + metres * np.exp(2j * np.pi * uniforms(keys, "headings", 0, users.places_m.shape[1]))
    kept = np.exp(-metres / propagation.correlation_m(deployment.name, users.line_of_sight, users.indoor[..., None]))
    shadows = kept * users.shadows + np.sqrt(1 - kept**2) * normals(keys, "new shadows", step, *kept.shape[1:])
    return users._replace(places_m=places, offsets_m=deployment.layout.offsets_m(places), shadows=shadows)
