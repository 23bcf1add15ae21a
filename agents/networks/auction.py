"""The network that shares its weights across users, subcarriers and cells, and so runs at any number of them.

It works like an auction. In each round, a user's state becomes a small function that bids for every subcarrier.
The bids compete on each subcarrier, and each user learns what it would win, and what the others have learned.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ofdma_gym.agents.networks.distributions import NEVER
from ofdma_gym.agents.networks.features import Cells, Inputs, Reader


@dataclass
class Auction:
    """Where the rounds stand."""

    users: Tensor  # [B, S, width]
    bids: Tensor  # [B, C, U, N]
    inputs: Inputs
    links: Tensor | None = None  # [B * S, link_width, N], the features behind the last bids

    def of_users(self, seats: Tensor) -> Tensor:
        """[B, S, ...] as [B, K, ...], without the empty seats."""
        cells = self.inputs.cells
        return seats if cells is None else seats[:, cells.seats]


class Encoder(nn.Module):
    """Talk among the users, and ``rounds`` of bidding with more talk. With no ``link_width``, talk alone."""

    def __init__(self, reader: Reader, width: int, link_width: int, rounds: int, extra_inputs: int = 0) -> None:
        super().__init__()
        self.reader = reader
        self.embed = nn.Sequential(
            nn.Linear(len(reader.user_features) + extra_inputs, width), nn.SiLU(), nn.Linear(width, width)
        )
        self.talks = nn.ModuleList(Talk(width, reader.has_cells) for _ in range(rounds + 1))
        self.biddings = nn.ModuleList(
            Bidding(width, link_width, len(reader.link_features), i > 0) for i in range(rounds if link_width else 0)
        )

    def forward(self, inputs: Inputs) -> Auction:
        size, n_seats, _, n_subcarriers = inputs.links.shape
        opening = inputs.links.new_zeros(1, n_seats) if inputs.cells is None else NEVER * (~inputs.cells.taken).float()
        bids = opening[None, :, :, None].expand(size, -1, -1, n_subcarriers)
        auction = Auction(self.embed(inputs.users), bids, inputs)
        for index, talk in enumerate(self.talks):
            if 0 < index <= len(self.biddings):
                auction = self.biddings[index - 1](auction)
            auction.users = talk(auction.users, inputs.cells)
        return auction


class Bidding(nn.Module):
    """Passes information along both axes: over the users of each subcarrier, and over the subcarriers of each user."""

    def __init__(self, width: int, link_width: int, n_features: int, sees_bids: bool) -> None:
        super().__init__()
        self._sees_bids, self.link_width = sees_bids, link_width
        self.norm = nn.LayerNorm(width)
        # For each unit: its slopes on the features, its bias, its slope on the standing, and its part in the bid.
        self.bidder = nn.Linear(width, link_width * (n_features + sees_bids + 2))
        nn.init.normal_(self.bidder.bias, std=0.5)
        self.gather = nn.Linear(2 * link_width + 2, width)

    def forward(self, auction: Auction) -> Auction:
        fading = auction.inputs.links
        size, n_cells, cell_size, n_subcarriers = auction.bids.shape
        features = [fading.flatten(0, 1), fading.new_ones(size * n_cells * cell_size, 1, n_subcarriers)]
        if self._sees_bids:
            standing = 0.5 * auction.bids.log_softmax(dim=2).clamp(min=-8)
            features.append(standing.view(-1, 1, n_subcarriers) + 1)
        units = self.bidder(self.norm(auction.users)).view(size * n_cells * cell_size, self.link_width, -1)
        links = torch.bmm(units[:, :, :-1].contiguous(), torch.cat(features, dim=1)).relu_()
        bids = auction.bids + torch.bmm(units[:, None, :, -1].contiguous(), links).view(auction.bids.shape)

        won = bids.softmax(dim=2).view(-1, n_subcarriers)
        amount = won.mean(dim=1, keepdim=True)
        where_won = torch.bmm(won[:, None], links.transpose(1, 2))[:, 0] / (n_subcarriers * (amount + 0.01 / cell_size))
        amount = amount * cell_size  # 1 for an equal share
        summary = torch.cat([where_won, links.mean(dim=2), amount.log1p(), (amount + 0.05).log()], dim=1)
        return Auction(auction.users + self.gather(summary).view_as(auction.users), bids, auction.inputs, links)


class Talk(nn.Module):
    """Each user hears the mean and the largest of its cell's messages, and the cells that it disturbs or suffers."""

    def __init__(self, width: int, cells: bool) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.speak = nn.Linear(width, width // 2)
        self.hear = nn.Linear(width, width)
        self.think = nn.Linear(width, width)
        self.answer = nn.Linear(width, width)
        self.crosstalk = Crosstalk(width) if cells else None

    def forward(self, users: Tensor, cells: Cells | None) -> Tensor:
        normed = self.norm(users)
        by_cell = (users.shape[0], *((1, users.shape[1]) if cells is None else cells.taken.shape), -1)
        spoken = self.speak(normed).relu().view(by_cell)
        if cells is not None:
            spoken = spoken * cells.taken[:, :, None]
        heard = self.hear(torch.cat([spoken.mean(dim=2), spoken.amax(dim=2)], dim=2))
        thought = (self.think(normed).view(by_cell) + heard[:, :, None]).flatten(1, 2)
        if self.crosstalk is not None and cells is not None:
            thought = thought + self.crosstalk(spoken, cells.crossings)
        return users + self.answer(nn.functional.silu(thought))


class Crosstalk(nn.Module):
    """Messages between cells, each weighted by how strongly a base station reaches another cell's user."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.reach = nn.Parameter(torch.tensor([[2.0, 0.0], [2.0, 0.0]]))
        self.hear = nn.Linear(width, width)

    def forward(self, spoken: Tensor, crossings: Tensor) -> Tensor:
        n_cells, cell_size = spoken.shape[1:3]
        homes = torch.arange(n_cells, device=spoken.device)[:, None].expand(-1, cell_size).flatten()
        foreign = (homes[:, None] != torch.arange(n_cells, device=spoken.device)).to(spoken.dtype)
        inward, outward = (torch.sigmoid(slope * crossings + bias) * foreign for slope, bias in self.reach)
        suffered = inward @ spoken.mean(dim=2)
        disturbed = outward.transpose(1, 2) @ spoken.flatten(1, 2) / cell_size
        return self.hear(torch.cat([suffered, disturbed[:, homes]], dim=2))


class PerUser(nn.Module):
    """``n_outputs`` numbers for each user, near zero before training."""

    def __init__(self, width: int, n_outputs: int = 1) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.out = nn.Linear(width, n_outputs)
        nn.init.normal_(self.out.weight, std=0.002)
        nn.init.zeros_(self.out.bias)

    def forward(self, auction: Auction) -> Tensor:
        return auction.of_users(self.out(self.norm(auction.users)))
